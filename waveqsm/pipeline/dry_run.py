"""What a run would do, worked out in a scratch folder so that the output folder stays as it is."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from waveqsm.io.derivative import refuse_foreign_dataset
from waveqsm.model.progress import Progress
from waveqsm.pipeline import budget
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.plan import Plan, plan
from waveqsm.pipeline.process import Output, is_delivered
from waveqsm.pipeline.sources import RawFiles, Subject
from waveqsm.pipeline.study import Study
from waveqsm.pipeline.subject_ids import RECORD, enrol
from waveqsm.pipeline.tasks import Task, outstanding

# Rough seconds for a million voxels, with the default methods on two cores.
_RECONSTRUCTION_S, _READING_S, _FIELD_S, _OUTPUTS_S = 1.5, 0.05, 0.3, 0.1  # each echo
_POSE_S, _MAP_S = 0.5, 0.5  # each orientation
_STAGE_S = 0.5  # whatever its size


@contextmanager
def scratch_folder(root: Path, progress: Progress) -> Iterator[Folder]:
    """Yield a temporary folder that numbers subjects as `root` would."""
    refuse_foreign_dataset(root)
    with tempfile.TemporaryDirectory(prefix="waveqsm-") as scratch:
        if (root / RECORD).is_file():
            shutil.copyfile(root / RECORD, Path(scratch, RECORD))
        yield Folder(Path(scratch), progress)


def rehearse(study: Study, subjects: dict[str, Subject], root: Path, jobs: int) -> None:
    """Say what would be paired, joined and run. The study gets the outputs that it would have."""
    log, work, seconds = study.folder.log, list[list[Task]](), 0.0
    for stem, given in subjects.items():
        with study.isolating(stem):
            subject = given.without_copies()
            planned = plan(
                subject, *enrol(subject, root, study.folder.root), root / "work", to_map=True
            )
            work.append(tasks := _would_run(planned))
            seconds += (own_s := sum(_seconds(task, subject) for task in tasks))
            lines = _describe(planned, tasks, own_s)
            for line in (*lines, *subject.warnings, *subject.notes):
                log.say(f"{stem}: {line}")
            study.outputs.append(_promised(planned, lines))
    for failure in study.failures:
        log.say(f"{failure.stem or 'An input'}: would give no map. {failure.reason}")
    tasks = [task for tasks in work for task in tasks]
    memory = max((task.cost.memory_bytes for task in tasks), default=0)
    log.say(
        f"In all: {len(work)} to map, {study.affordable_jobs(work, jobs)} at a time, in "
        f"{_cost(tasks, seconds)}. A job needs {budget.amount(memory)} of memory. "
        "Nothing was written."
    )


def _would_run(planned: Plan) -> list[Task]:
    if is_delivered(planned):
        return []
    return [*outstanding(planned.outputs.needs), planned.outputs]


def _describe(planned: Plan, tasks: Sequence[Task], seconds: float) -> tuple[str, ...]:
    sources, stem = planned.subject.sources, planned.names.stem
    stages = ", ".join(task.name.removeprefix(f"{stem} ") for task in tasks)
    return (
        *(
            f"run-{run} is {one.description}"
            for run, one in zip(planned.runs, sources, strict=True)
        ),
        *([f"its {len(sources)} orientations are joined in one map"] if len(sources) > 1 else []),
        f"would run {stages}, in {_cost(tasks, seconds)}" if tasks else "is up to date",
    )


def _seconds(task: Task, subject: Subject) -> float:
    first, count = subject.sources[0], len(subject.sources)
    is_raw, echoes = isinstance(first.files, RawFiles), first.size.echoes
    rates = {
        "image": echoes * (_RECONSTRUCTION_S if is_raw else _READING_S),
        "field": echoes * _FIELD_S,
        "pose": _POSE_S,
        "map": count * _MAP_S,
        "outputs": count * echoes * _OUTPUTS_S,
    }
    return _STAGE_S + rates.get(task.path.name.partition("-")[0], 0) * first.size.voxels / 1e6


def _cost(tasks: Sequence[Task], seconds: float) -> str:
    time = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
    return f"about {time} and {budget.amount(sum(task.cost.disk_bytes for task in tasks))} of disk"


def _promised(planned: Plan, lines: Sequence[str]) -> Output:
    names, subject = planned.names, planned.subject
    return Output(
        label=names.stem,
        magnitudes=(),
        phases=(),
        map=names.map,
        mask=names.map_mask,
        report=names.report,
        warnings=subject.warnings,
        notes=(*lines, *subject.notes),
    )
