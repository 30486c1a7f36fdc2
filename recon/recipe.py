"""From an acquisition to complex images."""

import numpy as np

from recon.autopsf.fit import fit_psf
from recon.autopsf.probes import group_probes
from recon.coils import calibrate_coils
from recon.groups import fold
from recon.kspace import Acquisition, DataError, Progress
from recon.lattice import find_lattice
from recon.result import Diagnostics, Reconstruction
from recon.unfold import unfold


def reconstruct(
    acquisition: Acquisition, *, l1_wavelet: float = 0.0, progress: Progress
) -> Reconstruction:
    """Calibrate the coils, then fit each echo's PSF and unfold it."""
    first = acquisition.echoes[0]
    progress("Coil maps", 0, 1)
    coils = calibrate_coils(acquisition)
    progress("Coil maps", 1, 1)
    images, fits, iterations, warnings = [], [], [], list(coils.warnings)
    for kspace in acquisition.echoes:
        lattice = find_lattice(kspace.lines)
        if lattice is None:
            raise DataError("its lines lie on no lattice.")
        scan = fold(kspace, lattice, coils, progress)
        psf = None
        if kspace.wave:
            fit, doubts = fit_psf(group_probes(scan), kspace.wave, progress)
            psf = np.vstack([fit.fitted_k_per_m, fit.off_centre_cycles])
            fits.append(fit)
            warnings += doubts
        image, count = unfold(scan, psf, progress)
        del scan
        images.append(image)
        iterations.append(count)
    diagnostics = Diagnostics(
        solver="groups",
        lines=first.lines,
        acceleration=first.grid.shape[1] * first.grid.shape[2] / len(first.lines),
        coil_preview=coils.preview(),
        wave_fits=tuple(fits),
        mean_iterations=float(np.mean(iterations)),
        whitened=coils.whitened,
        warnings=tuple(warnings),
    )
    return Reconstruction(np.stack(images), diagnostics)
