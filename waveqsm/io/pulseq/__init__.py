"""Pulseq sequence files: what they play, and our own protocols written as one."""
