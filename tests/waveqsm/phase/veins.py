"""SWI of the simulated head, ours and the conventional one, and the contrast of its veins."""

from functools import cache

import numpy as np
from scipy import fft

from tests.waveqsm.phase.heads import head, scan
from waveqsm import arrays
from waveqsm.model.results import ChiMap
from waveqsm.model.volume import voxel_size_mm
from waveqsm.phase.field import tissue_field
from waveqsm.phase.morphology import dilate, erode
from waveqsm.phase.swi import susceptibility_weighted, without_bias
from waveqsm.protocol.phase import PhaseSettings
from waveqsm.simulate.anatomy import LABELS


@cache
def weighted(voxel_mm, size_mm, times_ms, tesla):
    """Return a slab through the deep veins: its tissues, its echoes and its SWI."""
    model = head((voxel_mm,) * 3, size_mm, shift_mm=(0, 0, -12))
    image = scan(model, times_ms, tesla, snr=40, bias=tesla / 7)
    field = tissue_field(image, PhaseSettings(), brain_mask=model.tissues.brain)
    chi_ppm = arrays.invert(
        field.field_ppm,
        field.mask,
        magnitude=field.weight,
        voxel_size_mm=(voxel_mm,) * 3,
        b0_direction=(0, 0, 1),
        te_ms=float(np.mean(times_ms)),
        b0_t=tesla,
    )
    mapped = ChiMap(chi_ppm, field.mask, image.affine, (), (), {}, None, ())
    return model.tissues, image, susceptibility_weighted(image, field, mapped, axis=2)


def homodyne_swi(echo, width):
    """Haacke et al., MRM 2004;52:612: a Hann window over a share of k-space, and the mask^4."""
    hann = [
        np.cos(np.pi * k / width) ** 2 * (abs(k) < width / 2)
        for k in map(fft.fftfreq, echo.shape[:2])
    ]
    low = fft.ifft2(fft.fft2(echo, axes=(0, 1)) * np.outer(*hann)[..., None], axes=(0, 1))
    return abs(echo) * (1 - np.angle(echo * low.conj()).clip(0) / np.pi) ** 4


def vein_cnr(tissues, affine):
    """Return a function of an image: the veins' darkness over the scatter of the tissue nearby."""
    voxel_mm = voxel_size_mm(affine)
    inner = erode(np.pad(tissues.brain, 1), voxel_mm, 6)[1:-1, 1:-1, 1:-1]
    veins = (tissues.labels == LABELS["veins"]) & inner
    near = dilate(veins, voxel_mm, 5) & ~dilate(veins, voxel_mm, 1.5)
    near &= inner & (tissues.labels == 0)
    return lambda image: float((image[near].mean() - image[veins].mean()) / image[near].std())


def best_homodyne_cnr(image, brain, cnr):
    """Give the peer our bias correction, and the echo and the filter that score best."""
    voxel_mm = voxel_size_mm(image.affine)
    flat = (without_bias(abs(e), brain, voxel_mm) * np.exp(1j * np.angle(e)) for e in image.echoes)
    return max(cnr(homodyne_swi(echo, width)) for echo in flat for width in (0.125, 0.25, 0.5))
