"""Inverse Cholesky factors, from LAPACK itself: SciPy's wrappers hold the GIL."""

import ctypes

import numpy as np
from numba.extending import get_cython_function_address

from recon.kspace import Complex

_POTRF, _TRTRI = (
    ctypes.CFUNCTYPE(None, *arguments * [ctypes.c_void_p])(
        get_cython_function_address("scipy.linalg.cython_lapack", name)
    )
    for name, arguments in (("cpotrf", 5), ("ctrtri", 6))
)


def invert_root(matrices: Complex) -> Complex:
    """Return 1 / L, where L L^H is each of the positive definite matrices (count, n, n)."""
    roots = np.ascontiguousarray(np.tril(matrices), np.complex64)
    size, status = ctypes.byref(ctypes.c_int(roots.shape[-1])), ctypes.byref(ctypes.c_int())
    for root in roots:  # LAPACK sees its transpose, and so the upper triangle
        _POTRF(b"U", size, root.ctypes.data, size, status)
        _TRTRI(b"U", b"N", size, root.ctypes.data, size, status)
    return roots
