"""K-space to complex images. Arrays in, arrays out; private to waveqsm."""
