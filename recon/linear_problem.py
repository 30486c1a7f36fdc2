"""One echo as y = A m, for a solver of the caller's choice."""

import numpy as np
import psutil
from sigpy import linop

from recon.coils import Coils
from recon.encoding import Encoding, KnownWave, find_encoding, fold_if_on_lattice
from recon.kspace import Complex, DataError, Float, KSpace, Progress
from recon.missed_tissue import survey_groups
from recon.normal_operator import NormalOperator
from recon.operator import sample_scale, wave_operator

COPIES = 4  # of all coils' oversampled k-space, which the plain operator holds at once
LINES_AT_ONCE = 64


def linear_problem(
    kspace: KSpace, coils: Coils, length: Float | None, known: KnownWave | None, progress: Progress
) -> tuple[linop.Linop, Complex, Encoding]:
    """Return A, y and the wave in A. `length` (x, y, z) scales maps that are not ESPIRiT's."""
    _check_memory(kspace, coils.count)
    folded = fold_if_on_lattice(kspace, coils, progress)
    encoding = find_encoding(kspace, coils, folded, known, progress)
    if folded and length is None:
        coils = survey_groups(folded, encoding.trajectory)
    maps = coils.volume() if length is None else coils.volume() * length
    model = maps, kspace.grid, kspace.readout, kspace.lines, encoding.trajectory
    operator = wave_operator(*model)
    operator.normal = NormalOperator(*model)  # SigPy's A.N, on which its CG and FISTA run
    rows = np.array_split(np.arange(len(kspace.lines)), 1 + len(kspace.lines) // LINES_AT_ONCE)
    samples = np.concatenate([coils.mixing @ kspace.read(part) for part in rows])
    samples /= sample_scale(kspace.grid, kspace.readout)
    return operator, samples, encoding


def _check_memory(kspace: KSpace, coil_count: int) -> None:
    _, ny, nz = kspace.grid.shape
    needed = 8 * COPIES * coil_count * kspace.readout.length * ny * nz
    if needed > (available := psutil.virtual_memory().available):
        raise DataError(
            f"its operator on the whole volume takes {needed / 2**30:.1f} GiB, and "
            f"{available / 2**30:.1f} GiB are free. Use a larger machine, or the reconstruction, "
            "which solves one aliasing group at a time."
        )
