"""What a reconstruction of the simulated scans should find."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from waveqsm.io.atomic import write_text
from waveqsm.io.nifti import write_volume
from waveqsm.model.volume import Affine, Volume
from waveqsm.simulate.anatomy import LABELS
from waveqsm.simulate.breathing import DOUBLING_MM
from waveqsm.simulate.field import spline_weights
from waveqsm.simulate.living import Course
from waveqsm.simulate.plan import ReadoutBlock
from waveqsm.simulate.scene import Scene
from waveqsm.simulate.threads import in_threads


def write_truth(folder: Path, scene: Scene, block: ReadoutBlock, poses: Sequence[Affine]) -> None:
    """Write the first orientation's maps on its fine grid, and what the raw files do not say."""
    profile = np.linalg.norm(scene.coil_nodes, axis=0)
    for nodes, size in zip(profile.shape, block.grid.shape, strict=True):
        weights = spline_weights(nodes, np.linspace(0, nodes - 1, size))
        profile = np.tensordot(profile, weights, axes=(0, 0))
    profile *= scene.magnitude(block.echo_time_s)
    tissues = scene.tissues
    maps = {
        "chi": tissues.chi_ppm,
        "magnitude": profile,
        "brain": tissues.brain,
        "labels": tissues.labels,
    }
    in_threads(
        lambda name: write_volume(folder / f"{name}.nii.gz", Volume(maps[name], block.grid.affine)),
        maps,
    )
    in_time = np.s_[..., :: -1 if block.backward else 1]
    wave = {
        "times_s": ((np.arange(block.samples) + 0.5) * block.dwell_s).tolist(),
        "k_per_m": block.wave_per_m[in_time].tolist(),
        "off_centre_cycles": block.off_centre_cycles[in_time].tolist(),
    }
    from_first = [(pose @ np.linalg.inv(poses[0])).tolist() for pose in poses]
    for name, facts in {"wave": wave, "poses": from_first, "labels": LABELS}.items():
        write_text(folder / f"{name}.json", json.dumps(facts) + "\n")


def write_trace(path: Path, course: Course) -> None:
    """Write a row for each readout: the field in mid-brain, and its slope towards the head."""
    breath_hz, drift_hz = course.trace.breath_hz, course.trace.drift_hz
    columns = {
        "time_s": course.times_s,
        "field_hz": breath_hz + drift_hz,
        "slope_hz_per_mm": -np.log(2) / DOUBLING_MM * breath_hz,
        "breath_hz": breath_hz,
        "drift_hz": drift_hz,
        "moved": course.has_moved,
    }
    rows = ([f"{value:.7g}" for value in row] for row in np.column_stack([*columns.values()]))
    write_text(path, "".join("\t".join(row) + "\n" for row in (columns, *rows)))
