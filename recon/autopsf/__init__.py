"""AutoPSF: what the wave gradients really did, from the undersampled scan alone."""
