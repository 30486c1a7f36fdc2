"""The functions that `waveqsm.arrays` offers. Import them from there."""
