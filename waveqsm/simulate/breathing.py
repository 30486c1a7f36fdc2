"""The field that changes from line to line: breathing, and the magnet's drift.

    df(r, t) = breath(t) 2^(-S / 70 mm) + drift(t)

S is the height above the middle of the brain, along the magnet's axis. A line's phase
exp(2 pi i df TE) is interpolated between a few depths of breath, so that the head is encoded a few
times and not once for each line.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from waveqsm.protocol.simulation import SubjectSettings
from waveqsm.simulate.encode import Component, phasor
from waveqsm.simulate.geometry import Complex, Doubles, Floats, grid_points
from waveqsm.simulate.plan import ReadoutBlock

DOUBLING_MM = 70.0
LOWEST_MM = -90.0  # below this, in the neck, the field grows no further
LENGTH_SPREAD = 0.2  # of the logarithm of a breath's length
SHALLOWEST = 0.5  # of the deepest breath
TOLERANCE = 0.005  # of a spin's signal, in the worst voxel and line


@dataclass(frozen=True, eq=False)
class Trace:
    """The changing field at some times."""

    breath_hz: Doubles  # at the middle of the brain
    drift_hz: Doubles

    def at(self, events: Sequence[int]) -> "Trace":
        return Trace(self.breath_hz[events], self.drift_hz[events])


def field_trace(subject: SubjectSettings, times_s: Doubles, seed: Sequence[int]) -> Trace:
    """Return breaths of random length and depth, and a drift that is zero in mid-scan."""
    random, since_s = np.random.default_rng(seed), times_s - times_s.min()
    count = int(3 * since_s.max() / subject.breathing_period_s) + 4
    lengths_s = subject.breathing_period_s * random.lognormal(0, LENGTH_SPREAD, count)
    starts_s = np.r_[0, np.cumsum(lengths_s)] - random.random() * lengths_s[0]
    breaths = np.interp(since_s, starts_s, np.arange(count + 1))
    depths = random.uniform(SHALLOWEST, 1, count + 1)[breaths.astype(int)]
    breath = depths * (1 - np.cos(2 * np.pi * breaths)) - 1
    progress = since_s / max(since_s.max(), 1e-9)
    return Trace(subject.breathing_hz * breath, subject.drift_hz * (progress - 0.5))


def strength(height_mm: Floats) -> Floats:
    return np.asarray(np.exp2(-np.maximum(height_mm, LOWEST_MM) / DOUBLING_MM))


def components(block: ReadoutBlock, trace: Trace, brain_height_mm: float) -> list[Component]:
    """Return the terms of exp(2 pi i df TE), for a trace with one value for each line."""
    (nx, ny, nz), affine, te = block.grid.shape, block.grid.affine, block.echo_time_s
    corners = grid_points(affine, (0, nx - 1), (0, ny - 1), (0, nz - 1))[2]
    strengths = strength(corners - brain_height_mm)
    middle = float(strengths.max() + strengths.min()) / 2
    common = phasor(te * (middle * trace.breath_hz + trace.drift_hz))

    def factor(breath_hz: float, y: int) -> Complex:
        height_mm = grid_points(affine, np.arange(nx), [y], np.arange(nz))[2, :, 0].T
        phase = np.float32(2 * np.pi * te * breath_hz) * (
            strength(height_mm - brain_height_mm) - middle
        )
        return np.asarray(np.cos(phase) + 1j * np.sin(phase))

    low, high = trace.breath_hz.min(), trace.breath_hz.max()
    count = chebyshev_count(np.pi * te * (high - low) * np.ptp(strengths) / 2)
    centre_hz, half_hz = (high + low) / 2, max((high - low) / 2, 1e-9)
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    at_lines = chebvander((trace.breath_hz - centre_hz) / half_hz, count - 1)
    weights = np.linalg.solve(chebvander(nodes, count - 1).T, at_lines.T)
    return [
        Component(
            partial(factor, centre_hz + half_hz * node), (common * weight).astype(np.complex64)
        )
        for node, weight in zip(nodes, weights, strict=True)
    ]


def chebyshev_count(radians: float) -> int:
    """Return how many nodes interpolate exp(i a) over +-radians to within the tolerance."""
    count = 1
    while 2 * (radians / 2) ** count / math.factorial(count) > TOLERANCE:
        count += 1
    return count
