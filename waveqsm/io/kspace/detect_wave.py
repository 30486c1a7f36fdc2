"""A quick sign of a wave that nothing describes: it spreads the object along the readout.

A wave too weak to show here is found later, when the Cartesian model fails to fit.
"""

import numpy as np

from waveqsm.io.kspace.layout import Encoded
from waveqsm.model.dtypes import Double
from waveqsm.model.errors import InputError

_CENTRAL_LINES = 24
_REACH = 0.55  # of the field of view, from its centre: what lies further out is outside
_NONE, _MUCH = 0.002, 0.015  # fractions of the power that lie outside
_MIN_OUTSIDE = 0.25  # the fraction of the reference's readout that must lie outside, to compare
_PARALLEL = 0.95  # the cosine between the two readouts


def refuse_undescribed_wave(echo: Encoded, reference: Encoded) -> None:
    """Refuse a scan with much signal beyond its field of view, where its reference has none."""
    direction = echo.grid.affine[:3, 0] / echo.grid.voxel_size_mm[0]
    reach_mm = _REACH * echo.grid.shape[0] * echo.grid.voxel_size_mm[0]
    scan_mm, scan = _profile(echo, direction)
    reference_mm, expected = _profile(reference, direction)
    centre_mm = scan_mm[0]
    beyond, unseen = (np.abs(mm - centre_mm) > reach_mm for mm in (scan_mm, reference_mm))
    parallel = abs(direction @ reference.grid.affine[:3, 0]) / reference.grid.voxel_size_mm[0]
    is_confined = unseen.mean() > _MIN_OUTSIDE and expected[unseen].sum() < _NONE * expected.sum()
    noise = np.quantile(scan, 0.25) * beyond.sum()
    spilt = scan[beyond].sum() - noise
    if parallel > _PARALLEL and is_confined and spilt > max(_MUCH * scan.sum(), 2 * noise):
        raise InputError(
            f"{echo.samples.path}: the data look wave-encoded, but no wave is "
            f"described: {spilt / scan.sum():.0%} of the signal lies outside the "
            "field of view. Give a protocol with [wave] amplitude_mT_m and cycles."
        )


def _profile(encoded: Encoded, direction: Double) -> tuple[Double, Double]:
    """Return positions along `direction`, the centre's first, and the power at each."""
    central = np.argsort(np.linalg.norm(encoded.steps, axis=1), kind="stable")[:_CENTRAL_LINES]
    lines, length = encoded.samples.read(central), encoded.readout.length
    power = (np.abs(np.fft.fft(lines, length)).astype(np.float64) ** 2).sum(axis=(0, 1))
    along = direction @ encoded.grid.affine[:3]
    centre_mm = along @ [*np.array(encoded.grid.shape) // 2, 1]
    return centre_mm + along[0] * length * np.fft.fftfreq(length), power
