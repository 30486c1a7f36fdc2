"""The field's offset and gradient over time, by Gauss-Newton steps on the residual."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from recon.kspace import Complex, Double
from recon.living import smoothness
from recon.living.changes import line_times_s, sample_times_s
from recon.living.residual import Trial, along_phase
from recon.result import FieldTrace

LIKELY = np.array([2.0, 20.0])  # the offset in Hz, and the gradient in Hz/m
ITERATIONS = 4  # of conjugate gradients, in a step
# Of a line's information: on its offset, and on the part of its gradient that does not follow the
# offset. It holds back what the image can absorb, which errors of the coil maps would else decide.
DAMPING = (0.015, 0.2)


class FieldStep:
    """The cost about one trial. Its unknowns are the offsets at the knots, then the gradients."""

    def __init__(self, trial: Trial) -> None:
        centre = trial.problem.centre
        self._trial, self._trace = trial, trial.trace or steady(trial)
        knots_s = self._trace.times_s
        to_lines = smoothness.interpolation(knots_s, line_times_s(centre.kspace, centre.rows))
        self._to_lines = sparse.block_diag([to_lines, to_lines], format="csr")
        self._rad_per_hz = 2 * np.pi * sample_times_s(centre.kspace)[centre.window]
        self._patterns = trial.modelled, trial.tilted
        self._now = np.r_[self._trace.offset_hz, self._trace.gradient_hz_per_m]
        information = [trial.information(p) @ self._rad_per_hz**2 for p in self._patterns]

        seen, held = [], []
        for per_line, likely, damping in zip(information, LIKELY, DAMPING, strict=True):
            seen.append(to_lines.T @ sparse.diags_array(per_line) @ to_lines)
            untapered = to_lines.T @ sparse.diags_array(per_line / trial.problem.trust) @ to_lines
            held.append(smoothness.precision(knots_s) / likely**2 + damping * untapered)
        ratio, identity = _gradient_per_offset(self._trace), sparse.eye_array(len(knots_s))
        apart = sparse.kron([[1, 0], [-ratio, 1]], identity)
        self._prior = apart.T @ sparse.block_diag(held) @ apart
        rough = sparse.block_diag(seen) + self._prior
        self._precondition = linalg.splu(sparse.csc_matrix(rough)).solve
        self._slope = self._onto_knots(trial.pull) - self._prior @ self._now

    @property
    def unknowns(self) -> int:
        return len(self._now)

    def promise(self) -> float:
        """Return roughly how much of the cost a step would remove."""
        return float(self._slope @ self._precondition(self._slope))

    def best_multiple(self, offsets: Double) -> Double:
        """Return the multiple of these offsets that lowers the cost most."""
        direction = np.r_[offsets, 0 * offsets]
        curvature = direction @ self._curvature(direction)
        return np.asarray(offsets * (direction @ self._slope) / (curvature or 1))

    def take(self) -> Trial:
        shape = 2 * (len(self._now),)
        curvature = linalg.LinearOperator(shape, self._curvature, dtype=float)
        inverse = linalg.LinearOperator(shape, self._precondition, dtype=float)
        step, _ = linalg.cg(curvature, self._slope, maxiter=ITERATIONS, M=inverse)
        offset_hz, gradient = map(self._without_ramp, (self._now + step).reshape(2, -1))
        trace = replace(self._trace, offset_hz=offset_hz, gradient_hz_per_m=gradient)
        return self._trial.under(trace, self._trial.movement)

    def _without_ramp(self, values: Double) -> Double:
        """Drop the trend that is a ramp across k-space. It only shifts the image, so is unknown."""
        centre, knots_s = self._trial.problem.centre, self._trace.times_s
        times_s = line_times_s(centre.kspace, centre.rows)
        plane = np.c_[centre.lines, np.ones(len(times_s))]
        ramp = plane @ np.linalg.lstsq(plane, np.interp(times_s, knots_s, values))[0]
        trend = np.polynomial.Polynomial.fit(times_s, ramp - ramp.mean(), 1)
        return np.asarray(values - trend(knots_s.clip(times_s.min(), times_s.max())))

    def _curvature(self, step: Double) -> Double:
        offset, gradient = (
            (1j * np.outer(values, self._rad_per_hz)).astype(np.complex64)[:, None]
            for values in (self._to_lines @ step).reshape(2, -1)
        )
        change = offset * self._patterns[0] + gradient * self._patterns[1]
        return np.asarray(self._onto_knots(self._trial.response(change)) + self._prior @ step)

    def _onto_knots(self, samples: Complex) -> Double:
        per_line = [along_phase(p, samples) @ self._rad_per_hz for p in self._patterns]
        return np.asarray(self._to_lines.T @ np.ravel(per_line))


def _gradient_per_offset(trace: FieldTrace) -> float:
    """Return their ratio in a breath, in 1/m. It comes from their rates, to leave out drift."""
    offset, gradient = np.diff(trace.offset_hz), np.diff(trace.gradient_hz_per_m)
    return float(offset @ gradient / (offset @ offset)) if offset.any() else 0.0


def steady(trial: Trial) -> FieldTrace:
    kspace = trial.problem.centre.kspace
    knots_s = smoothness.knot_times_s(line_times_s(kspace, np.arange(len(kspace.lines))))
    return FieldTrace(knots_s, 0 * knots_s, 0 * knots_s, trial.problem.height_m)
