"""The stages. Each reads what it needs from the work store, by path, and returns its result.

A stage imports its own libraries, so that a refusal or a finished run waits for none of them.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from waveqsm.io import store
from waveqsm.io.fingerprint import fingerprint
from waveqsm.io.images import ImageFiles, read_image
from waveqsm.io.nifti import read_mask
from waveqsm.model.errors import InputError, PhaseError, blame
from waveqsm.model.progress import Progress
from waveqsm.model.results import ChiMap, ImageResult
from waveqsm.model.volume import (
    Affine,
    Mask,
    Pose,
    Sign,
    TissueField,
    Vector3,
    same_direction,
    voxel_size_mm,
)
from waveqsm.pipeline.sources import OrientationInput


def make_image(source: OrientationInput, progress: Progress) -> ImageResult:
    if isinstance(source.files, ImageFiles):
        imaged = _read(source.files)
    else:
        from waveqsm.pipeline.reconstruction import reconstruct_files

        imaged = reconstruct_files(source.files, source.protocol, progress)
    warnings, notes = (tuple(map(source.redact, said)) for said in (imaged.warnings, imaged.notes))
    return replace(imaged, warnings=warnings, notes=notes)


def make_field(
    source: OrientationInput,
    imaged: Path,
    first_imaged: Path,
    mask: Path | None,
    progress: Progress,
) -> TissueField:
    from waveqsm.phase.field import tissue_field

    settings = source.protocol.phase
    b0 = _in_affine_frame(settings.b0_direction, first_imaged) if settings.b0_direction else None
    loaded = store.load(imaged, ImageResult)
    image = loaded.image
    if not image.echo_times_s:
        raise InputError(
            f"{source.path} does not give its echo times. Give its .seq file, or "
            "echo_times_ms in the protocol's [sequence] table."
        )
    brain = _region(mask, image.echoes.shape[1:], image.affine)
    with blame(source.path, PhaseError):
        field = tissue_field(
            image,
            settings,
            brain_mask=brain,
            given_b0_direction=b0 and same_direction(b0, np.eye(4), image.affine),
            sign_known=loaded.sign_known,
            progress=progress,
        )
    return replace(field, head_moved=bool(loaded.diagnostics and loaded.diagnostics.movement))


def make_pose(source: OrientationInput, fixed: Path, moving: Path, progress: Progress) -> Pose:
    from waveqsm.phase.registration import register

    progress("Registering", 0, 1)
    with blame(source.path, PhaseError):
        pose = register(store.load(fixed, TissueField), store.load(moving, TissueField))
    progress("Registering", 1, 1)
    return pose


def make_map(
    first: OrientationInput,
    fields: Sequence[Path],
    poses: Sequence[Path],
    planned_weights: str | None,
    progress: Progress,
) -> ChiMap:
    """`planned_weights` is the fingerprint that the result will be stored under."""
    from waveqsm.phase.alignment import IDENTITY, align
    from waveqsm.phase.referencing import subtract_reference
    from waveqsm.phase.sign import choose_sign
    from waveqsm.pipeline.inverting import choose_inverter

    settings, region = first.protocol.inversion, first.protocol.phase.reference_region
    inverter = choose_inverter(
        settings.method, settings.overrides(), settings.weights, settings.device
    )
    if settings.weights and fingerprint(settings.weights) != planned_weights:
        raise InputError(f"{settings.weights} changed during the run. Give the command again.")
    affine = store.load(fields[0], TissueField).affine
    signs: list[Sign] = []

    def load(path: Path) -> TissueField:
        field = store.load(path, TissueField)
        signs.append(field.sign)
        return field

    with blame(first.path, PhaseError):
        moved = [IDENTITY, *(store.load(path, Pose) for path in poses)]
        problem = align(map(load, fields), moved, weigh=first.protocol.phase.weigh_orientations)
        choice = choose_sign(signs)
        for index in choice.negated:
            problem.orientations[index].field_ppm[...] *= -1
    solution = inverter.solve(problem, first.path, progress)
    mask = problem.mask
    csf, unfound = _csf(first, fields[0], mask)
    zero = _region(region, mask.shape, affine) if csf is None else csf
    with blame(region or first.path, PhaseError):
        chi_ppm = subtract_reference(solution.chi_ppm, mask, zero)
    return ChiMap(
        chi_ppm=chi_ppm,
        mask=mask,
        affine=affine,
        b0_directions=tuple(one.b0_direction for one in problem.orientations),
        costs=solution.costs,
        settings=solution.settings,
        sign_warning=choice.warning,
        warnings=(*solution.warnings, *unfound),
        csf=csf,
        model=inverter.model.about if inverter.model else None,
        negated=choice.negated,
        notes=choice.notes,
        orientation_weights=tuple(one.share for one in problem.orientations),
    )


def _csf(first: OrientationInput, field: Path, mapped: Mask) -> tuple[Mask | None, tuple[str, ...]]:
    """Return the ventricles if they are to be the reference, or a warning if there are none."""
    from waveqsm.phase.ventricles import find_ventricles

    if first.protocol.phase.reference != "csf":
        return None, ()
    try:
        return find_ventricles(store.load(field, TissueField), mapped), ()
    except PhaseError as error:
        return None, (
            f"No ventricles were found: {error}. This map's zero is the brain's mean, not CSF, so "
            "do not pool it with maps that are referenced to CSF. Draw the ventricles, and give "
            "them as reference_region in the protocol's [phase] table.",
        )


def _read(files: ImageFiles) -> ImageResult:
    loaded = read_image(files)
    image = loaded.image
    if loaded.uncombined:
        from waveqsm.phase.coils import combine_coils

        image = replace(image, echoes=combine_coils(image.echoes, voxel_size_mm(image.affine)))
    image = replace(image, echoes=np.ascontiguousarray(image.echoes))
    return ImageResult(image, None, loaded.warnings, loaded.notes, loaded.sign_known)


def _in_affine_frame(direction: Sequence[float], imaged: Path) -> Vector3:
    """Take a direction out of an image's voxel axes, into the frame that all positions share."""
    x, y, z = direction
    return same_direction((x, y, z), store.load(imaged, ImageResult).image.affine, np.eye(4))


def _region(path: Path | None, shape: tuple[int, ...], affine: Affine) -> Mask | None:
    from waveqsm.phase.regions import mask_on_grid

    if path is None:
        return None
    with blame(path, PhaseError):
        return mask_on_grid(read_mask(path), shape, affine)
