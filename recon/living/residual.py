"""What the best image leaves of the corrected samples, and how that depends on each line's phase.

With z the corrected samples and P z = z - A solve(z) their residual, the cost is |P z|^2, weighted.
The image is solved for anew at each trial (variable projection), since it can absorb most of a
line's phase: a fit that held the image fixed would creep.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from recon.kspace import Complex, Double, Float, Index
from recon.lattice import LONGEST_STEP, Lattice
from recon.living.centre import Centre, CentreModel
from recon.living.changes import gradient_term, line_times_s, rewinder, shift_phase
from recon.living.folding import Folding
from recon.living.muting import Muting, find_muting
from recon.result import FieldTrace, Movement

MODEL_ERROR = 0.05  # of the signal: what errors of the coil maps leave. It limits a sample's weight
EDGE_STEPS = 5  # of 1 / field of view: about the width of a coil map's spectrum
EDGE_FLOOR = 0.2  # the amplitude that the outermost lines keep
VISIBLE = 0.1  # roughly, the share of a change to one line that the image cannot absorb


@dataclass(frozen=True, eq=False)
class Problem:
    centre: Centre
    model: CentreModel
    samples: Complex  # (lines, virtual coils, samples of the window), as acquired
    lattice: Lattice

    @cached_property
    def height_m(self) -> float:
        return float(self.model.heights_m.mean())

    @cached_property
    def trust(self) -> Float:
        """Each line's weight, apart from its noise."""
        return _inwardness(self.centre.lines)

    def left_of(self, samples: Complex) -> Complex:
        """Return P samples."""
        return samples - self.model.encode(self.model.solve(samples))

    def tilted(self, image: Complex, height_m: float) -> Complex:
        """Return A(h m), with h counted from `height_m`."""
        return self.model.encode(image * (self.model.heights_m - np.float32(height_m)))

    def moved_coils(self, modelled: Complex, phase: Double) -> Complex:
        """Return the part of a shift's phase that no moved image explains: the coils' moving."""
        return self.left_of((1j * phase).astype(np.complex64)[:, None] * modelled)

    def excess(
        self, image: Complex, trace: FieldTrace | None, movement: Movement | None
    ) -> Complex:
        """Return what is still wrong with the samples once they are rewound."""
        centre, excess = self.centre, np.zeros_like(self.samples)
        if trace:
            excess += gradient_term(centre, trace, self.tilted(image, trace.height_m))
        if movement:
            later = line_times_s(centre.kspace, centre.rows) >= movement.time_s
            phase = shift_phase(centre, centre.rows, centre.window, movement)
            excess[later] -= self.moved_coils(self.model.encode(image), phase)[later]
        return excess


@dataclass(frozen=True, eq=False)
class Trial:
    """The problem, solved under one trace and movement."""

    problem: Problem
    trace: FieldTrace | None
    movement: Movement | None
    image: Complex
    modelled: Complex  # A m
    residual: Complex
    weights: Float  # (lines, samples): 1 / the variance of a real part
    muted: Muting  # M, which the residual has been through

    @classmethod
    def first(cls, problem: Problem) -> "Trial":
        image = problem.model.solve(problem.samples)
        modelled = problem.model.encode(image)
        residual = problem.samples - modelled
        signal = power(modelled)
        variance = np.median(power(residual)) + MODEL_ERROR**2 * signal + 1e-12 * signal.max()
        weights = 2 * residual.shape[1] * problem.trust[:, None] / variance
        centre, lattice = problem.centre, problem.lattice
        folding = Folding(lattice, lattice.padded(centre.grid.shape[1:]), centre.lines)
        muted = find_muting(folding, residual, modelled, weights)
        return cls(problem, None, None, image, modelled, muted(residual), weights, muted)

    def under(self, trace: FieldTrace | None, movement: Movement | None) -> "Trial":
        """Return the next trial. This one's image gives the excess."""
        centre, model = self.problem.centre, self.problem.model
        samples = self.problem.samples * rewinder(
            centre, centre.rows, centre.window, trace, movement
        )
        samples -= self.problem.excess(self.image, trace, movement)
        image = model.solve(samples)
        modelled = model.encode(image)
        residual = self.muted(samples - modelled)
        return Trial(
            self.problem, trace, movement, image, modelled, residual, self.weights, self.muted
        )

    @cached_property
    def tilted(self) -> Complex:
        return self.problem.tilted(self.image, self.problem.height_m)

    @cached_property
    def cost(self) -> float:
        return float(np.sum(self.weights * power(self.residual), dtype=np.float64))

    @cached_property
    def pull(self) -> Complex:
        """P M W r: how the cost falls as something is taken from the samples."""
        return self.problem.left_of(self.muted(self.weights[:, None] * self.residual))

    def seen(self, change: Complex) -> Complex:
        """Return M P change, by which the residual falls when that is taken from the samples."""
        return self.muted(self.problem.left_of(change))

    def response(self, change: Complex) -> Complex:
        """Return P M W M P change, by which `pull` then falls."""
        return self.problem.left_of(self.muted(self.weights[:, None] * self.seen(change)))

    def information(self, pattern: Complex) -> Double:
        """Return roughly the cost (lines, samples) of multiplying one line by i pattern."""
        return np.asarray(VISIBLE * self.weights * power(pattern), np.float64)


def _inwardness(lines: Index) -> Float:
    """Return little for lines at the edge of the sampled region, rising to 1 inside it.

    The coils carry signal in from beyond that edge, which no image of this resolution explains.
    """
    reach = np.where(np.ptp(lines, axis=0) > 0, LONGEST_STEP, 0)
    if not reach.any():
        return np.ones(len(lines), np.float32)
    places = tuple((lines - lines.min(axis=0) + reach).T)
    region = np.zeros(np.ptp(lines, axis=0) + 2 * reach + 1, bool)
    region[places] = True
    size = np.where(reach, LONGEST_STEP + 1, region.shape)
    depth = ndimage.distance_transform_edt(ndimage.grey_closing(region, size))[places]
    return np.asarray(np.clip(depth / EDGE_STEPS - 0.5, EDGE_FLOOR, 1) ** 2, np.float32)


def power(samples: Complex) -> Float:
    """Return |samples|^2, summed over the coils."""
    return np.asarray((samples.real**2 + samples.imag**2).sum(axis=1))


def along_phase(pattern: Complex, samples: Complex) -> Double:
    """Return the part (lines, samples) of `samples` that lies along i pattern."""
    return np.asarray((pattern.conj() * samples).sum(axis=1).imag, np.float64)
