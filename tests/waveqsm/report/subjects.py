"""Small made-up results to put on a page."""

from itertools import permutations, product

import nibabel
import numpy as np
from nibabel.orientations import axcodes2ornt, ornt_transform

from recon.result import Diagnostics, WaveFit
from waveqsm.model.results import ChiMap, ImageResult, OrientationResult
from waveqsm.model.volume import Image, Pose, TissueField
from waveqsm.protocol import Protocol
from waveqsm.qc.assessment import Assessment, Findings, of_map, of_orientation
from waveqsm.report.orientations import Gallery
from waveqsm.report.pages import subject_page

SHAPE = (36, 44, 40)
AFFINE = np.array([[4.5, 0, 0, -81], [0, 4.5, 0, -99], [0, 0, 4, -80], [0, 0, 0, 1]])
STORAGE_ORDERS = [order for axes in permutations(("RL", "AP", "SI")) for order in product(*axes)]


def world_mm(shape, affine):
    return np.moveaxis(np.indices(shape), 0, -1) @ affine[:3, :3].T + affine[:3, 3]


def brain(shape=SHAPE, affine=AFFINE):
    """An ellipsoid of 1361 mL."""
    return np.linalg.norm(world_mm(shape, affine) / (65, 80, 62.5), axis=-1) < 1


def marked_head(order):
    """A head with a bright block on its right, front and top, stored by nibabel in `order`."""
    mark = (np.abs(world_mm(SHAPE, AFFINE) - 18) < 22).all(axis=-1)
    image = nibabel.Nifti1Image(brain() * np.where(mark, 1.0, 0.3), AFFINE)
    image = image.as_reoriented(ornt_transform(axcodes2ornt("RAS"), axcodes2ornt(order)))
    return image.get_fdata(dtype=np.float32), image.affine


def wave_fit(gain=(0.98, 1.01)):
    times_s = np.arange(256) * 2e-5
    nominal = 20 * np.stack([1 - np.cos(8e3 * times_s), np.sin(8e3 * times_s)])
    return WaveFit(
        times_s=times_s,
        nominal_k_per_m=nominal,
        fitted_k_per_m=nominal * np.array(gain)[:, None],
        off_centre_cycles=np.zeros(256),
        gain=gain,
        delay_s=(3e-6, 4e-6),
        swapped_axes=False,
        residual_before=0.2,
        residual_after=0.05,
        residual_expected=0.045,
    )


def diagnostics(wave_fits=None):
    x, y = np.mgrid[-1:1:40j, -1:1:32j]
    coils = np.array([np.exp(x * np.cos(a) + y * np.sin(a) + 1j * a * x) for a in range(6)])
    lines = np.argwhere(np.indices((44, 40)).sum(axis=0) % 3 == 0) - (22, 20)
    return Diagnostics(
        solver="groups",
        lines=lines,
        acceleration=3.0,
        coil_preview=(coils / np.linalg.norm(coils, axis=0) * (x**2 + y**2 < 1)).astype("F"),
        wave_fits=(wave_fit(),) if wave_fits is None else wave_fits,
        mean_iterations=9.0,
        whitened=True,
        warnings=(),
        unexplained=0.02,
    )


def orientation(run=1, magnitude=None, affine=AFFINE):
    mask = brain() if magnitude is None else brain(magnitude.shape, affine)
    magnitude = (mask if magnitude is None else magnitude).astype(np.float32)
    ramp = world_mm(mask.shape, affine) @ (0.03, 0.05, 0.02)
    image = Image((magnitude * np.exp(1j * ramp)).astype("F")[None], affine, (0.02,), 7.0)
    field = TissueField(
        field_ppm=(0.02 * np.sin(ramp) * mask).astype(np.float32),
        mask=mask,
        brain_mask=mask,
        magnitude=magnitude,
        weight=magnitude * mask,
        r2star_per_s=None,
        affine=affine,
        radians_per_ppm=37.5,
    )
    pose = Pose(np.eye(4), 0.97) if run > 1 else None
    return OrientationResult(
        run, f"scan-{run}.dat", ImageResult(image, diagnostics(), ()), field, pose
    )


def mapped(angles_degrees=(0,)):
    """A map with a brain's spread of values, and its paramagnetic tail."""
    chi_ppm = np.random.default_rng(0).gamma(4, 0.015, SHAPE) - 0.06
    return ChiMap(
        chi_ppm=(chi_ppm * brain()).astype(np.float32),
        mask=brain(),
        affine=AFFINE,
        b0_directions=tuple((0, np.sin(a), np.cos(a)) for a in np.radians(angles_degrees)),
        costs=tuple(1 + 9 * 0.5 ** np.arange(16)),
        settings={"tikhonov": 0.015},
        sign_warning=None,
        warnings=(),
    )


def html_of(orientations, result=None, protocol=None, label="sub-01"):
    gallery = Gallery(len(orientations))
    for one in orientations:
        gallery.draw(one)
    by_run = {one.run: of_orientation(one) for one in orientations}
    assessment = Assessment(by_run, of_map(result) if result else Findings())
    timings = [(label, 1.5)]
    return subject_page(label, assessment, gallery.drawn, result, protocol or Protocol(), timings)
