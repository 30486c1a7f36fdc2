"""A random brain: folded cortex, tracts, nuclei, ventricles, veins and lesions.

It has a brain's textures and contrasts, but nothing lies where it would in a real one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from waveqsm.simulate.geometry import Floats
from waveqsm.simulate.random_heads.canvas import Box, Canvas
from waveqsm.simulate.shapes import inside

WHOLE = (slice(None),) * 3


@dataclass(frozen=True, eq=False)
class Brain:
    depth_mm: Floats  # below the surface
    chi_ppm: Floats
    magnitude: Floats  # about 1, before the decay that strong sources cause
    myelin: Floats  # 1 in white matter, more in tracts
    blood: Floats  # the fraction of the voxel

    def paint(self, box: Box, fraction: Floats, chi_ppm: ArrayLike, magnitude: float) -> None:
        self.chi_ppm[box] += np.subtract(chi_ppm, self.chi_ppm[box]) * fraction
        self.magnitude[box] += (magnitude - self.magnitude[box]) * fraction
        self.myelin[box] *= 1 - fraction


def random_brain(canvas: Canvas) -> Brain:
    """Return a brain that about fills the grid."""
    radii = 0.47 * np.multiply(canvas.shape, canvas.voxel_size_mm)
    x, y, z = (axis / r for axis, r in zip(canvas.axes_mm(), radii.tolist(), strict=True))
    level = np.sqrt(x**2 + y**2 + z**2) + 0.035 * canvas.coloured(4, 3, tilt=1)
    level = np.maximum(level, np.maximum(np.maximum(abs(x), abs(y)), abs(z)) / 1.04)
    depth = (1 - level) * float(radii.mean())
    zeros = np.zeros((3, *canvas.shape), np.float32)
    brain = Brain(depth, zeros[0], np.ones_like(depth), zeros[1], zeros[2])
    _white_matter(canvas, brain)
    from_sulcus = _cortex(canvas, brain, sulcus_depth_mm=canvas.between(0.3, 0.6) * radii.mean())
    _nuclei_and_ventricles(canvas, brain, spread_mm=0.25 * float(radii.mean()))
    texture = canvas.coloured(0.5, 5, canvas.between(-0.4, 0.1)) * canvas.patchy(8, 0.45)
    texture *= 1 - 0.5 * np.minimum(brain.myelin, 1)
    plain = canvas.chance(0.15)  # as a phantom is
    brain.chi_ppm[:] += (0.002 if plain else canvas.between(0.008, 0.022)) * texture
    _veins(canvas, brain, from_sulcus)
    brain.chi_ppm[:] *= canvas.size_between(0.7, 1.3)
    _lesions(canvas, brain, spread_mm=0.4 * float(radii.mean()))
    return brain


def _white_matter(canvas: Canvas, brain: Brain) -> None:
    brain.myelin[:] = 1 + 0.3 * canvas.smooth(7)
    for _ in range(2):
        half_width = canvas.between(1, 3) * (canvas.smooth(8) + 0.2)
        distance = canvas.sheets(canvas.between(8, 16)) - half_width
        tract = inside(distance, canvas.edge_mm * canvas.between(1, 3))
        brain.myelin[:] += canvas.between(0.3, 1.3) * tract * np.clip(half_width, 0, 1)
    brain.chi_ppm[:] = -canvas.between(0.01, 0.03) * brain.myelin
    brain.magnitude[:] -= canvas.between(-0.04, 0.06) * brain.myelin


def _cortex(canvas: Canvas, brain: Brain, sulcus_depth_mm: float) -> Floats:
    """Return the distance from the nearest sulcus, or from the surface."""
    too_deep = np.maximum(
        brain.depth_mm - float(sulcus_depth_mm) * (1 + 0.25 * canvas.smooth(8)), 0
    )
    from_sulcus = np.minimum(
        np.hypot(canvas.sheets(canvas.between(2.2, 4.5)), too_deep), np.abs(brain.depth_mm)
    )
    under_pia = from_sulcus - canvas.between(0.1, 0.7) * canvas.patchy(6, 0.5)
    under_cortex = under_pia - canvas.between(1.6, 3)
    iron = canvas.between(0, 0.025) * canvas.patchy(8, 0.6)
    brain.chi_ppm[:] += iron * np.exp(-((under_cortex / canvas.between(1, 3)) ** 2))
    grey = inside(under_cortex, canvas.edge_mm * canvas.between(1, 1.6))
    chi = canvas.between(0.002, 0.018) * (1 + 0.7 * canvas.smooth(7))
    brain.paint(WHOLE, grey, chi, 1)
    fluid = inside(under_pia, canvas.edge_mm)
    brain.paint(WHOLE, fluid, canvas.between(-0.025, 0.005), canvas.between(0.7, 1.15))
    return from_sulcus


def _nuclei_and_ventricles(canvas: Canvas, brain: Brain, spread_mm: float) -> None:
    grain = 1 + canvas.between(0.1, 0.4) * canvas.coloured(0.8, 4, tilt=0.2)
    for _ in range(2 + round(canvas.between(0.7, 1.6) * spread_mm)):
        size = canvas.size_between(2.5, 12)
        box, fraction = canvas.blob(
            canvas.random.normal(0, spread_mm, 3),
            size * canvas.random.uniform((0.4, 0.7, 1), (0.8, 1.2, 1.8)),
            canvas.edge_mm * canvas.size_between(1, 3),
        )
        if canvas.chance(0.25):
            brain.paint(box, fraction, canvas.between(0, 0.025), canvas.between(0.6, 1.3))
        else:
            chi = canvas.size_between(0.025, 0.21) * min(1, 9 / size) * grain[box]
            brain.paint(box, fraction, chi, canvas.between(0.95, 1.2))


def _veins(canvas: Canvas, brain: Brain, from_sulcus: Floats) -> None:
    """A vein runs where two folded surfaces cross. One thinner than a voxel is drawn fainter."""
    for surface, sigma_mm, radius_mm in (
        (from_sulcus, 2.5, canvas.between(0.15, 0.35)),
        (canvas.sheets(5), 5, canvas.between(0.06, 0.2)),
        (canvas.sheets(13), 13, canvas.between(0.3, 0.8)),
    ):
        radius = radius_mm * canvas.patchy(4, 0.5)
        drawn = np.maximum(radius, 0.6 * canvas.edge_mm)
        distance = np.hypot(surface, canvas.sheets(sigma_mm)) - drawn
        fraction = inside(distance, canvas.edge_mm) * (radius / drawn) ** 2
        brain.paint(WHOLE, fraction, canvas.between(0.2, 0.45), canvas.between(0.5, 1.1))
        np.maximum(brain.blood, fraction, out=brain.blood)


def _lesions(canvas: Canvas, brain: Brain, spread_mm: float) -> None:
    """Clusters of solid lumps of either sign, and spots that show in the magnitude alone."""
    for _ in range(canvas.random.integers(12) if canvas.chance(0.6) else 0):
        centre, size = canvas.random.normal(0, spread_mm, 3), canvas.size_between(1, 8)
        chi = canvas.size_between(0.08, 1.5) * (1 if canvas.chance(0.55) else -0.7)
        unchanged, magnitude = canvas.chance(0.15), canvas.between(0.2, 1.5)
        for _ in range(canvas.random.choice((1, 1, 2, 4))):
            box, fraction = canvas.blob(
                canvas.random.normal(centre, size),
                size * canvas.random.uniform(0.5, 1.3, 3),
                canvas.edge_mm * canvas.size_between(0.7, 2),
            )
            lump = brain.chi_ppm[box] if unchanged else chi * canvas.between(0.6, 1)
            brain.paint(box, fraction, lump, magnitude)
