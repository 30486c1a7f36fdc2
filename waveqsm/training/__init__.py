"""Training a network: where its examples come from, and the folder that keeps the run."""
