"""A subject's graph of tasks. Each is keyed by its inputs and by the settings that it reads.

    image -> field -> pose -> map -> swi, warp -> outputs

Settings that are at their defaults stay out of a key, so a later release's new ones change none.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from waveqsm.io.derivative import Names
from waveqsm.io.fingerprint import digest, fingerprint
from waveqsm.io.images import ImageFiles
from waveqsm.io.label_names import table_beside
from waveqsm.pipeline import budget, products, stages
from waveqsm.pipeline.models import weights_file
from waveqsm.pipeline.outputs import Stored, write_outputs
from waveqsm.pipeline.sources import OrientationInput, Subject
from waveqsm.pipeline.tasks import Task

REVISIONS = {"image": 2, "field": 3, "pose": 1, "map": 2, "swi": 1, "warp": 1, "outputs": 2}
"""Raise a stage's number when its result is corrected: stored results are then computed again."""
RECONSTRUCTION_TABLES = {"wave", "wave_from_header", "sequence", "recon"}  # all that it reads


@dataclass(frozen=True)
class Plan:
    subject: Subject
    names: Names
    runs: tuple[int, ...]
    fields: tuple[Task, ...]  # none when only images are asked for
    map: Task | None
    outputs: Task
    swi: Task | None = None


def plan(subject: Subject, names: Names, runs: Sequence[int], work: Path, *, to_map: bool) -> Plan:
    sources, first = subject.sources, subject.sources[0]
    labels = [f"{names.stem} run-{run}" for run in runs]
    images = list(map(partial(_image, work), labels, sources))
    fields, poses, mapping = [], [], None
    if to_map:
        masks = [first.protocol.phase.mask, *[None] * len(sources)]
        fields = list(map(partial(_field, work, images[0]), labels, sources, images, masks))
        poses = list(map(partial(_pose, work, fields[0]), labels[1:], sources[1:], fields[1:]))
        mapping = _map(work, names.stem, first, fields, poses)
    swi = warp = None
    if mapping and first.protocol.outputs.swi:
        swi = _swi(work, names.stem, first, (images[0], fields[0], mapping))
    if mapping and first.protocol.outputs.atlas:
        warp = _warp(work, names.stem, first, (fields[0], mapping))
    needs = (*images, *fields, *poses, *filter(None, (mapping, swi, warp)))
    stored = Stored(
        runs=tuple(runs),
        images=_paths(images),
        fields=_paths(fields),
        poses=_paths(poses),
        map=mapping.path if mapping else None,
        stages=tuple((task.name.removeprefix(names.stem).strip(), task.path) for task in needs),
        swi=swi.path if swi else None,
        warp=warp.path if warp else None,
    )
    described = [(one.description, one.protocol.model_dump_json()) for one in sources]
    said = subject.warnings, subject.notes
    atlas = first.protocol.outputs.atlas if warp else None
    given = first.protocol.phase.labels, atlas, atlas and table_beside(atlas)
    labelled = list(map(_fingerprint, given))
    outputs = Task(
        f"{names.stem} output files",
        _place(work, "outputs", needs, names.stem, runs, described, said, labelled),
        partial(write_outputs, names, subject, stored),
        needs,
        budget.output_cost(first.size, len(sources)),
    )
    return Plan(subject, names, tuple(runs), tuple(fields), mapping, outputs, swi)


def _image(work: Path, label: str, source: OrientationInput) -> Task:
    files = source.files
    settings: object
    if isinstance(files, ImageFiles):
        # A file's name may say which part, echo or coil it holds.
        parts = [files.magnitude, files.phase, files.real, files.imaginary]
        named = [[path.name for path in part] for part in parts]
        step, settings = "reading", (named, files.echo_times_s, files.field_strength_t)
    else:
        keys = source.protocol.model_dump(
            include=RECONSTRUCTION_TABLES, exclude={"sequence": {"file"}}, exclude_defaults=True
        )
        tables = {name: table for name, table in keys.items() if table}
        if trajectory := tables.get("wave", {}).get("trajectory_file"):
            tables["wave"] = {"trajectory_file": fingerprint(trajectory)}
        step, settings = "reconstruction", (tables, files.repetition)
    wavelets = not isinstance(files, ImageFiles) and source.protocol.recon.l1_wavelet > 0
    return Task(
        f"{label} {step}",
        _place(work, "image", (), [fingerprint(path) for path in files.paths], settings),
        partial(stages.make_image, source),
        (),
        budget.image_cost(source.size, wavelets=wavelets),
    )


def _field(
    work: Path,
    first_image: Task,
    label: str,
    source: OrientationInput,
    image: Task,
    mask: Path | None,
) -> Task:
    unread = {"mask", "reference", "reference_region", "labels", "weigh_orientations"}
    settings = source.protocol.phase.model_dump(exclude=unread, exclude_defaults=True)
    # A given direction of B0 is in the first image's voxel axes.
    in_other_axes = source.protocol.phase.b0_direction and image is not first_image
    needs = (image, first_image) if in_other_axes else (image,)
    return Task(
        f"{label} tissue field",
        _place(work, "field", needs, settings, _fingerprint(mask)),
        partial(stages.make_field, source, image.path, first_image.path, mask),
        needs,
        budget.field_cost(source.size, source.protocol.phase.background),
    )


def _pose(work: Path, fixed: Task, label: str, source: OrientationInput, moving: Task) -> Task:
    return Task(
        f"{label} registration",
        _place(work, "pose", [fixed, moving]),
        partial(stages.make_pose, source, fixed.path, moving.path),
        (fixed, moving),
        budget.pose_cost(source.size),
    )


def _map(
    work: Path, label: str, first: OrientationInput, fields: list[Task], poses: list[Task]
) -> Task:
    inversion = first.protocol.inversion
    settings = inversion.model_dump(exclude={"weights", "device"}, exclude_defaults=True)
    if weights := _fingerprint(weights_file(inversion.method, inversion.weights)):
        settings["weights"] = weights
    phase = first.protocol.phase
    settings |= phase.model_dump(include={"weigh_orientations"}, exclude_defaults=True)
    region = "csf" if phase.reference == "csf" else _fingerprint(phase.reference_region)
    return Task(
        f"{label} inversion",
        _place(work, "map", [*fields, *poses], settings, region),
        partial(stages.make_map, first, _paths(fields), _paths(poses), weights),
        (*fields, *poses),
        budget.map_cost(first.size, len(fields), inversion.method, learned=weights is not None),
    )


def _swi(work: Path, label: str, first: OrientationInput, needs: tuple[Task, Task, Task]) -> Task:
    image, field, mapped = _paths(needs)
    make, cost = partial(products.make_swi, image, field, mapped), budget.swi_cost(first.size)
    return Task(f"{label} SWI", _place(work, "swi", needs), make, needs, cost)


def _warp(work: Path, label: str, first: OrientationInput, needs: tuple[Task, Task]) -> Task:
    """The warp leads to the template, so it serves every atlas."""
    field, mapped = _paths(needs)
    make, cost = partial(products.make_warp, field, mapped), budget.warp_cost(first.size)
    return Task(f"{label} registration to MNI", _place(work, "warp", needs), make, needs, cost)


def _place(work: Path, stage: str, needs: Sequence[Task], *rest: object) -> Path:
    key = digest(REVISIONS[stage], [need.path.name for need in needs], *rest)
    return work / f"{stage}-{key}.h5"


def _paths(tasks: Sequence[Task]) -> tuple[Path, ...]:
    return tuple(task.path for task in tasks)


def _fingerprint(path: Path | None) -> str | None:
    return fingerprint(path) if path else None
