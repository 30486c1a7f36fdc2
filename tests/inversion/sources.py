"""Sources whose fields are known in closed form, so no kernel under test has a part in them."""

from dataclasses import replace

import numpy as np

from inversion.damping import estimate_damping
from inversion.data_term import data_terms
from inversion.grid import MaskGrid
from inversion.learned.model import Model
from inversion.learned.networks import arrays_of, untrained
from inversion.methods import invert
from inversion.problem import Orientation, Problem
from waveqsm.pipeline.models import load_model

OBLIQUE = (0.36, -0.48, 0.8)
SPREAD = [(0, 0, 1), (0.5, 0, 0.75**0.5), (-0.25, 0.1875**0.5, 0.75**0.5), OBLIQUE]
# Centre in mm, radius in mm, susceptibility in ppm.
BALLS = (((-9, 3, 2), 6, 0.1), ((10, -5, -3), 5, -0.06))


def points(shape, voxel_size_mm):
    axes = [(np.arange(n) - (n - 1) / 2) * d for n, d in zip(shape, voxel_size_mm, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def ball_field(at, centre, radius, chi, b0):
    """chi / 3 (a / r)^3 (3 cos^2 - 1) outside and zero inside, for an edge spread over 2 mm."""
    r = np.linalg.norm(at - centre, axis=-1) + 1e-9
    angular = 3 * ((at - centre) @ b0 / r) ** 2 - 1
    radii = radius + np.linspace(-1, 1, 11)
    return chi / 3 * angular * np.mean([(a / r) ** 3 * (r > a) for a in radii], axis=0)


def ball(at, centre, radius):
    return np.clip((radius + 1.1 - np.linalg.norm(at - centre, axis=-1)) / 2.2, 0, 1)


def balls(directions=(OBLIQUE,), sources=BALLS, noise_ppm=0.001, voxel_size_mm=(1.5, 1.5, 1.5)):
    """Return a problem, at 3 T and 25 ms, and its truth."""
    shape = np.rint(np.divide((57, 51, 48), voxel_size_mm)).astype(int)
    at, random = points(shape, voxel_size_mm), np.random.default_rng(0)
    mask = np.linalg.norm(at / (27, 24, 22), axis=-1) < 1
    truth = sum(chi * ball(at, centre, radius) for centre, radius, chi in sources)
    magnitude = np.float32(1 + 0.004 * at[..., 0] - 0.3 * np.abs(truth) / np.abs(truth).max())
    orientations = []
    for b0 in directions:
        field = sum(ball_field(at, *source, b0) for source in sources)
        field += noise_ppm * random.standard_normal(mask.shape)
        orientations.append(Orientation(np.float32(field * mask), magnitude, b0, 20.06))
    return Problem(tuple(orientations), mask, voxel_size_mm), np.float32(truth)


def changed(problem, **fields):
    """Return a problem of one orientation with some of that orientation's fields replaced."""
    (orientation,) = problem.orientations
    return replace(problem, orientations=(replace(orientation, **fields),))


def solve(problem, method="ndi", **settings):
    return invert(with_model(problem, method), method, settings, lambda *_: None)


def plain_ndi(problem):
    """Return the paper's NDI, with the damping of a network's start."""
    grid = MaskGrid.around(problem.mask, problem.voxel_size_mm)
    return solve(problem, damping=estimate_damping(grid, data_terms(problem, grid)))


def with_model(problem, method):
    """Give VaNDI its shipped weights, and the UNet random ones."""
    if problem.model:
        return problem
    model = random_model("unet") if method == "unet" else load_model(method, None, "cpu")
    return replace(problem, model=model)


def random_model(network):
    """Return a model in which every layer acts. An untrained one has layers of zeros."""
    random = np.random.default_rng(0)
    parameters = {
        name: values if values.any() else np.array(random.normal(0, 0.15, values.shape), "f")
        for name, values in arrays_of(untrained(network, 0, "cpu")).items()
    }
    return Model(network, parameters)


def difference(chi, reference):
    return np.linalg.norm(chi - reference) / np.linalg.norm(reference)
