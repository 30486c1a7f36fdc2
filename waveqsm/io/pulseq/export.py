"""A protocol as a Pulseq file: noise, reference block, projection calibration, then the image."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import pypulseq as pp

from waveqsm.io.atomic import replacing
from waveqsm.io.pulseq import shots
from waveqsm.io.pulseq.shots import RASTER_S, SYSTEM, Part, SeqBlock, UnplayableError
from waveqsm.model.dtypes import Double, Index
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.protocol.wave import WaveSettings

FLIP_DEG = 15.0
SPOILING_STEP_DEG = 117.0
SPOILING_CYCLES_PER_VOXEL = 2
NOISE_LINES = 16
SETTLING_SHOTS = 64
PROJECTION_LINES = 48
SPARE_S = 0.2e-3  # without the wave, the prephasers may take a little longer


@dataclass(frozen=True, eq=False)
class Train:
    """The parts of a shot, and the time that lies after each."""

    pulse: Any
    adcs: list[Any]
    parts: list[Part]  # the excitation, then the echoes
    gaps_s: list[float]
    move_s: list[float]  # the start of each gap, in which its gradients play
    spoiler: Double


def write_sequence(
    path: Path, scan: SimulationSettings, wave: WaveSettings | None, lines: Index
) -> None:
    sequence = pp.Sequence(SYSTEM, use_block_cache=False)
    step_per_m = 1e3 / np.array(scan.fov_mm)
    centre = np.array(scan.matrix[1:]) // 2
    image = _train(scan, wave, "yz", 1e-3 * np.array(scan.echo_times_ms))
    # Calibration takes the earliest echo there is time for, before signal is lost near air.
    early_s = 1e-3 * np.array(scan.echo_times_ms[:1]) - (image.gaps_s[0] - image.move_s[0])
    early_s = np.minimum(early_s + SPARE_S, 1e-3 * scan.echo_times_ms[0])
    plain = _train(scan, wave, "", early_s)
    shot_count = 0

    def play(train: Train, steps: Sequence[Sequence[int]] | Index, **labels: int) -> None:
        """Play a shot for each (ky, kz). Without labels, nothing is recorded."""
        nonlocal shot_count
        for ky, kz in steps:
            place = {"LIN": int(ky + centre[0]), "PAR": int(kz + centre[1]), **labels}
            phase = np.deg2rad(SPOILING_STEP_DEG * shot_count * (shot_count + 1) / 2 % 360)
            for block in _shot(train, step_per_m * [0, ky, kz], phase, place if labels else None):
                sequence.add_block(*block)
            shot_count += 1

    for _ in range(NOISE_LINES):
        wait = pp.make_delay(pp.calc_duration(*plain.parts[1].gradients) + 1e-3)
        sequence.add_block(plain.adcs[0], wait, *_labels(NOISE=1))
    play(plain, [(0, 0)] * SETTLING_SHOTS)
    play(plain, list(product(*_central(scan, scan.reference_lines))), NOISE=0, REF=1, SET=0)
    if wave:
        along_y, along_z = _central(scan, PROJECTION_LINES)
        for number, (axis, steps) in enumerate(
            [("y", list(product(along_y, [0]))), ("z", list(product([0], along_z)))]
        ):
            play(plain, steps, SET=1 + 2 * number)
            play(_train(scan, wave, axis, early_s), steps, SET=2 + 2 * number)
    play(image, [(0, 0)] * SETTLING_SHOTS)
    play(image, lines, REF=0, SET=0)

    sequence.set_definition("FOV", [size / 1e3 for size in scan.fov_mm])
    sequence.set_definition("Matrix", list(scan.matrix))
    sequence.set_definition("OrientationMapping", "TRA")  # x reads, and z selects the slab
    sequence.set_definition("Name", "waveqsm_gre")
    passed, faults = sequence.check_timing()
    if not passed:
        raise UnplayableError(f"it fails PyPulseq's timing check: {faults[0]}. Change the timing.")
    with replacing(path) as scratch:
        sequence.write(str(scratch), check_timing=False)


def _train(
    scan: SimulationSettings, wave: WaveSettings | None, axes: str, times_s: Double
) -> Train:
    pulse, excited = shots.excitation(1e-3 * scan.fov_mm[2], np.deg2rad(FLIP_DEG))
    polarities = [-1 if scan.bipolar and echo % 2 else 1 for echo in range(len(times_s))]
    adcs, read = zip(*(shots.readout(scan, wave, axes, sign) for sign in polarities), strict=True)
    parts = [excited, *read]
    per_voxel = 1e3 * np.array(scan.matrix) / scan.fov_mm
    edge = per_voxel / 2 * [0, 1, 1]  # the largest phase encoding
    spoiler = SPOILING_CYCLES_PER_VOXEL * per_voxel * [1, 0, 0]

    gaps_s, move_s = [], []
    for number, ((last, following), span_s) in enumerate(
        zip(pairwise(parts), np.diff(times_s, prepend=0), strict=True)
    ):
        area = np.abs(last.area_after + following.area_before) + edge * (number == 0)
        move_s.append(shots.time_to_move(area.max()))
        gaps_s.append(RASTER_S * round((span_s - last.after_s - following.before_s) / RASTER_S))
        if (lacking_s := move_s[-1] - gaps_s[-1]) > 1e-9:
            raise UnplayableError(
                f"the echo at {1e3 * times_s[number]:g} ms leaves no time for the gradients before "
                f"it. Put it {1e3 * lacking_s:.2f} ms later, or shorten readout_ms."
            )
    # The same for every train, so that calibration scans share their steady state.
    rewind_s = shots.time_to_move((spoiler + per_voxel).max() + _wave_reach(scan, wave))
    return Train(pulse, list(adcs), parts, [*gaps_s, rewind_s], [*move_s, rewind_s], spoiler)


def _wave_reach(scan: SimulationSettings, wave: WaveSettings | None) -> float:
    """Return how far from its line the wave leaves k."""
    return float(np.abs(shots.readout(scan, wave, "yz", 1)[1].area_after[1:]).max())


def _shot(
    train: Train, line: Double, phase: float, labels: dict[str, int] | None
) -> list[SeqBlock]:
    """Return the blocks that take k from 0 to `line` at each echo, and then to the spoiler."""
    leaving = [train.parts[0].area_after, *(line + part.area_after for part in train.parts[1:])]
    arriving = [*(line - part.area_before for part in train.parts[1:]), train.spoiler]
    blocks = []
    for number, part in enumerate(train.parts):
        event = copy(train.adcs[number - 1] if number else train.pulse)
        event.phase_offset = phase
        if number == 0:
            blocks.append([event, *part.gradients])
        elif labels is None:
            blocks.append(part.gradients)
        else:
            blocks.append([event, *part.gradients, *_labels(**labels, ECO=number - 1)])
        blocks.append(shots.move(arriving[number] - leaving[number], train.move_s[number]))
        if (rest_s := train.gaps_s[number] - train.move_s[number]) > RASTER_S / 2:
            blocks.append([pp.make_delay(rest_s)])
    return blocks


def _central(scan: SimulationSettings, count: int) -> list[range]:
    sizes = (min(count, size) for size in scan.matrix[1:])
    return [range(-(size // 2), size - size // 2) for size in sizes]


def _labels(**values: int) -> SeqBlock:
    return [pp.make_label(name, "SET", value) for name, value in values.items()]
