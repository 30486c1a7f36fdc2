"""The stages of a run, their stored results, and where they execute."""
