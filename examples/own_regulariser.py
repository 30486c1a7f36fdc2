"""The wave operator in a solver of your own: here SigPy's ADMM, with total variation.

    minimise  |A m - y|^2 / 2 + weight |G m|_1

python own_regulariser.py scan.dat reference.dat protocol.toml magnitude.nii.gz
"""

import sys

import nibabel
import numpy as np
import sigpy

from waveqsm import arrays

path, reference, protocol, output = sys.argv[1:]
scan = arrays.read_raw(path, reference=reference, protocol=protocol)
A, y = arrays.wave_problem(scan, echo=0)

G = sigpy.linop.FiniteDifference(A.ishape)
weight = 0.002 * np.percentile(abs(A.H(y)), 90)  # a fraction of the brightness
image = sigpy.app.LinearLeastSquares(
    A,
    y,
    proxg=sigpy.prox.L1Reg(G.oshape, weight),
    G=G,
    solver="ADMM",
    rho=0.005,
    max_iter=8,
    max_cg_iter=5,
    show_pbar=False,
).run()

print(f"residual: {np.linalg.norm(A(image) - y) / np.linalg.norm(y):.1%}")
nibabel.Nifti1Image(abs(image), scan.affine).to_filename(output)
