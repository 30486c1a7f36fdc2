"""Registration of the MNI template to a subject, whatever the scan's contrast. Start at `warp`."""
