"""From the lines of a raw file to k-space: all that is the same in every format."""
