"""Tissue field to susceptibility. Arrays in, arrays out; private to waveqsm."""
