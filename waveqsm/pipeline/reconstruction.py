"""From raw files to one image: each slab reconstructed, cut to its field of view and stacked."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from recon.checks import WAVE_REFITTED
from recon.kspace import DataError
from recon.living.correction import Corrections
from recon.recipe import reconstruct
from recon.result import Reconstruction
from waveqsm.io.raw import read_scans
from waveqsm.model.errors import InputError, blame
from waveqsm.model.progress import Progress
from waveqsm.model.results import ImageResult
from waveqsm.model.scan import Scan
from waveqsm.model.volume import Affine, Image
from waveqsm.pipeline.fat_margin import solve_with_room_for_fat
from waveqsm.pipeline.sources import RawFiles
from waveqsm.protocol import Protocol

_TOLERANCE_MM = 0.02


def reconstruct_files(files: RawFiles, protocol: Protocol, progress: Progress) -> ImageResult:
    scan = read_scans(files.scan, reference=files.reference, protocol=protocol)[files.repetition]
    affine = stack_affine(scan)
    solve = partial(
        reconstruct,
        l1_wavelet=protocol.recon.l1_wavelet,
        corrections=corrections_of(protocol),
        progress=progress,
    )
    with blame(files.scan, DataError):
        scan, slabs = solve_with_room_for_fat(scan, solve, may_widen=protocol.recon.fat_margin)
    return stacked(scan, slabs, affine)


def corrections_of(protocol: Protocol) -> Corrections:
    return Corrections(protocol.recon.correct_field_changes, protocol.recon.correct_movement)


def stacked(scan: Scan, slabs: Sequence[Reconstruction], affine: Affine) -> ImageResult:
    """Return the slabs as one image, without their oversampling."""
    echoes = np.concatenate([slab.echoes[:, *scan.kept] for slab in slabs], axis=3)
    warnings = [*scan.warnings, *(text for slab in slabs for text in slab.diagnostics.warnings)]
    unexplained = max(slab.diagnostics.unexplained or 0.0 for slab in slabs)
    movements = filter(None, (slab.diagnostics.movement for slab in slabs))
    movement = max(movements, key=lambda one: one.distance_mm, default=None)
    return ImageResult(
        Image(echoes, affine, scan.echo_times_s, scan.field_strength_t, scan.readout_hz_per_voxel),
        replace(
            slabs[len(slabs) // 2].diagnostics,
            warnings=(),
            unexplained=unexplained,
            movement=movement,
        ),
        tuple(dict.fromkeys(text for text in warnings if WAVE_REFITTED not in text)),
        tuple(dict.fromkeys(text for text in warnings if WAVE_REFITTED in text)),
        sign_known=scan.sign_known,
    )


def stack_affine(scan: Scan) -> Affine:
    """Return the affine of the kept voxels. Slices with gaps lie their spacing apart."""
    crop = np.eye(4)
    crop[:3, 3] = [side.start or 0 for side in scan.kept]
    affines = np.array([slab.echoes[0].grid.affine @ crop for slab in scan.slabs])
    affines[:, :3, 3] += scan.table_offset_mm  # a grid counts from the isocentre
    stack: Affine = affines[0].copy()
    if len(affines) == 1:
        return stack
    depth = len(range(scan.slabs[0].echoes[0].grid.shape[2])[scan.kept[2]])
    steps = np.diff(affines[:, :3, 3], axis=0) / depth
    stack[:3, 2] = steps.mean(axis=0)
    is_even = np.allclose(steps, stack[:3, 2], atol=_TOLERANCE_MM) and np.any(steps)
    is_parallel = np.allclose(affines[:, :3, :3], affines[0, :3, :3], atol=1e-3)
    abuts = depth == 1 or np.allclose(stack[:3, 2], affines[0, :3, 2], atol=_TOLERANCE_MM)
    if not (is_even and is_parallel and abuts):
        raise InputError(
            f"{scan.path}: its {len(affines)} slices or slabs do not form one even stack, so no "
            "NIfTI volume can hold them. Acquire each slice group as a scan of its own."
        )
    return stack
