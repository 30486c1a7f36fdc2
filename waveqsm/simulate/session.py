"""A session on the virtual scanner: one head, scanned in several orientations."""

import math
import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import psutil

from waveqsm.io.mrd_extra import require_mrd
from waveqsm.io.protocol import write_protocol
from waveqsm.model.errors import InputError
from waveqsm.model.progress import Progress, silent
from waveqsm.model.volume import Affine
from waveqsm.protocol import Protocol
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.simulate.coils import head_array
from waveqsm.simulate.geometry import pose
from waveqsm.simulate.gradients import no_wave, nominal_waveform
from waveqsm.simulate.living import course, moved_pose
from waveqsm.simulate.plan import ScanPlan
from waveqsm.simulate.product import imaging_slab, plan_scans, plan_separate_reference, sample_times
from waveqsm.simulate.pulseq import plan_sequence
from waveqsm.simulate.quirks import Quirks
from waveqsm.simulate.receiver import noise_for_snr
from waveqsm.simulate.scanner import Scanner
from waveqsm.simulate.scene import Subject, own_subject, phantom_subject, stage
from waveqsm.simulate.truth import write_trace, write_truth

SEQUENCE, REFERENCE_SEQUENCE = "sequence.seq", "reference.seq"
BYTES_PER_FINE_VOXEL, BYTES_PER_MOVED_VOXEL = 45, 18
FURTHER_TILT_DEG = 15.0


def simulate_session(
    protocol: Protocol,
    folder: Path,
    orientations: int | None = None,
    quirks: Quirks | None = None,
    progress: Progress = silent,
) -> None:
    """Fill a folder with ori-N.dat, ori-N_ref.dat, protocol.toml and truth/."""
    settings, quirks = protocol.simulation or SimulationSettings(), quirks or Quirks()
    if settings.sequence_file is None and protocol.sequence.file is not None:
        settings = settings.model_copy(update={"sequence_file": protocol.sequence.file})
    suffix = {"twix": ".dat", "mrd": ".mrd"}[settings.raw_format]
    if suffix == ".mrd":
        require_mrd()
    stored_wave = None if settings.sequence_file else protocol.wave
    plans, poses = plan_session(protocol, settings, quirks), head_poses(settings, orientations)
    check_room(plans, settings, len(poses), folder)
    subject: Subject = phantom_subject
    if settings.chi_file and settings.magnitude_file:
        subject = own_subject(settings.chi_file, settings.magnitude_file)
    tesla, first_echo = settings.field_strength_T, plans[""].first_echo
    coils = head_array(settings.coils, tesla, settings.offset_mm, settings.seed)
    grids = dict.fromkeys(block.grid for plan in plans.values() for block in plan.blocks)
    living = settings.subject
    unmoved = living.model_copy(update={"movement_mm": (0, 0, 0), "movement_deg": (0, 0, 0)})

    for number, head_pose in enumerate(poses):
        step = f"Placing the head in orientation {number + 1}"
        progress(step, 0, 1)
        scenes = {
            (grid, False): stage(subject, grid, head_pose, coils, tesla, living) for grid in grids
        }
        if living.moves:
            after = moved_pose(head_pose, living)
            for grid in dict.fromkeys(block.grid for block in plans[""].blocks):
                scenes[grid, True] = stage(subject, grid, after, coils, tesla, living)
        if number == 0:
            write_truth(folder / "truth", scenes[first_echo.grid, False], first_echo, poses)
            noise = noise_for_snr(settings.snr, scenes[first_echo.grid, False], first_echo, coils)
            scanner = Scanner(tesla, noise, settings.seed, quirks, progress, stored_wave)
        progress(step, 1, 1)
        for index, (ending, plan) in enumerate(plans.items(), start=number * len(plans)):
            name, seed = f"ori-{number + 1}{ending}", (settings.seed, index, 3)
            scan = course(plan, unmoved if ending else living, settings.offset_mm[2], seed)
            scanner.acquire(folder / f"{name}{suffix}", scan, scenes, index)
            if living.changes and not ending:
                write_trace(folder / "truth" / f"{name}_trace.tsv", scan)
        scenes.clear()
    if settings.sequence_file is not None:
        shutil.copyfile(settings.sequence_file, folder / SEQUENCE)
    if settings.reference_sequence_file is not None:
        shutil.copyfile(settings.reference_sequence_file, folder / REFERENCE_SEQUENCE)
    write_protocol(folder / "protocol.toml", protocol)


def plan_session(
    protocol: Protocol, settings: SimulationSettings, quirks: Quirks
) -> dict[str, ScanPlan]:
    def played(path: Path, stored_as: str) -> ScanPlan:
        is_old_mode = protocol.sequence.orientation_mode == "old_compat"
        return plan_sequence(path, settings, quirks.scan_name, stored_as, is_old_mode)

    if settings.sequence_file is None:
        times_s = sample_times(settings, quirks)
        waveform = nominal_waveform(protocol.wave, times_s) if protocol.wave else no_wave
        plans = plan_scans(settings, waveform, quirks)
    else:
        plans = {"": played(settings.sequence_file, SEQUENCE)}
        if "reference" in settings.model_fields_set and settings.reference == "separate":
            reference = plan_separate_reference(settings, imaging_slab(settings), quirks)
            plans = {"_ref": reference, **plans}
    if settings.reference_sequence_file is not None:
        return {"_ref": played(settings.reference_sequence_file, REFERENCE_SEQUENCE), "": plans[""]}
    return plans


def head_poses(settings: SimulationSettings, count: int | None) -> list[Affine]:
    """Return the protocol's poses. Any further ones tilt the head to ever new sides."""
    rotations = list(settings.head_rotations_deg[:count])
    for number in range(len(rotations), count or 0):
        side = np.pi * (3 - np.sqrt(5)) * (number - 1)
        rotations.append((FURTHER_TILT_DEG * np.cos(side), FURTHER_TILT_DEG * np.sin(side), 0))
    return [pose(rotation, settings.offset_mm) for rotation in rotations]


def check_room(
    plans: Mapping[str, ScanPlan], settings: SimulationSettings, orientations: int, folder: Path
) -> None:
    grid = plans[""].first_echo.grid
    per_voxel = BYTES_PER_FINE_VOXEL + BYTES_PER_MOVED_VOXEL * settings.subject.moves
    needed, memory = per_voxel * math.prod(grid.shape), psutil.virtual_memory().total
    if needed > memory:
        raise InputError(
            f"A matrix of {grid.scan_matrix} needs {needed / 1e9:.0f} GB of memory to simulate, "
            f"and this machine has {memory / 1e9:.0f} GB. Choose a smaller matrix."
        )
    samples = sum(p.blocks[event.block].samples for p in plans.values() for event in p.events)
    needed = (
        8 * settings.coils * samples * (orientations + 1)
    )  # one more for the samples in waiting
    folder.mkdir(parents=True, exist_ok=True)
    if needed > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"The scans need {needed / 1e9:.1f} GB, and the output folder has {free / 1e9:.1f} GB "
            "free. Free some space, choose another folder, or simulate fewer orientations."
        )
