"""The steps of `recon.coils.calibrate_coils`."""
