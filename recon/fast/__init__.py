"""The wave model on one aliasing group, in Numba kernels that treat eight coils at once."""
