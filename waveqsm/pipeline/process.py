"""Take subjects through the stages, going on from whatever the work store already holds."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from waveqsm.io import store
from waveqsm.io.derivative import Names
from waveqsm.io.nifti import read_stored
from waveqsm.model.errors import InputError, NoRoomError
from waveqsm.pipeline import budget
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.outputs import Receipt
from waveqsm.pipeline.plan import Plan, plan
from waveqsm.pipeline.sources import Subject
from waveqsm.pipeline.subject_ids import enrol
from waveqsm.pipeline.tasks import Runner, Task, outstanding, run_here


@dataclass(frozen=True)
class Output:
    """The files of one subject."""

    label: str  # such as sub-01
    magnitudes: tuple[Path, ...]  # by orientation, then by echo
    phases: tuple[Path, ...]
    map: Path | None  # None from `reconstruct`, as is the mask
    mask: Path | None
    report: Path
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()  # repairs and choices that are certain


@contextmanager
def working_in(folder: Folder, *, failure_page: bool) -> Iterator[None]:
    """Hold the folder, keep its log alive, and leave a page that says how the run ended."""
    with folder.log.heartbeat(), folder.exclusive():
        try:
            yield
        except Exception as error:
            folder.log.record(explain(error))
            if failure_page:
                with suppress(NoRoomError):
                    folder.write_report([("The run", explain(error))])
            folder.remove_if_unused()
            raise
        folder.write_report()


def explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"{type(error).__name__}: {error}. This is a fault in waveqsm; please report it."


def process(
    subjects: Sequence[Subject], folder: Folder, *, to_map: bool, runner: Runner = run_here
) -> Iterator[tuple[Plan, Output]]:
    """Yield each subject as it is finished. One that fails does not keep the others waiting."""
    _check_given_regions(subjects, folder)
    plans = [prepare(subject, folder, to_map=to_map) for subject in subjects]
    _refuse_namesakes(plans)
    for one in plans:
        for run, source in zip(one.runs, one.subject.sources, strict=True):
            folder.log.say(f"{one.names.stem} run-{run}: {source.description}")
    work = [outstanding([one.outputs]) for one in plans]
    afford([task for tasks in work for task in tasks], folder, here=runner is run_here)
    failures = []
    for one, tasks in zip(plans, work, strict=True):
        if not tasks:
            folder.log.say(f"{one.names.stem} is up to date.")
        try:
            runner(tasks, folder.log)
        except InputError as error:
            failures.append(error)
        else:
            yield one, _output(one, folder)
    if len(failures) > 1:
        raise InputError(" ".join(map(str, failures)))
    if failures:
        raise failures[0]


def prepare(subject: Subject, folder: Folder, *, to_map: bool) -> Plan:
    """Name and plan a subject. If an output file has changed, its writing is planned again."""
    for source in subject.sources:
        folder.log.redact(source.files.paths, source.identity)
    subject = subject.without_copies()
    names, runs = enrol(subject, folder.root)
    _refuse_overwriting(subject, names, runs)
    planned = plan(subject, names, runs, folder.work, to_map=to_map)
    receipt = planned.outputs.path
    if store.is_whole(receipt) and not store.load(receipt, Receipt).holds(folder.root):
        receipt.unlink()
    return planned


def afford(tasks: Sequence[Task], folder: Folder, *, here: bool) -> None:
    budget.check_disk(tasks, folder.root)
    if here:
        budget.check_memory(tasks)


def _given_regions(subject: Subject) -> list[Path]:
    phase = subject.sources[0].protocol.phase
    return list(filter(None, (phase.mask, phase.reference_region, phase.labels)))


def _check_given_regions(subjects: Sequence[Subject], folder: Folder) -> None:
    for path in _given_regions(subjects[0]):
        folder.log.redact([path], *(one.sources[0].identity for one in subjects))
        read_stored(path)
        if len(subjects) > 1:
            raise InputError(
                f"{path} can be of one head only, and the input has {len(subjects)} subjects. "
                "Run them one at a time."
            )


def _refuse_namesakes(plans: Sequence[Plan]) -> None:
    stems = [one.names.stem for one in plans]
    for index, stem in enumerate(stems):
        if stem in stems[:index]:
            raise InputError(
                f"{plans[index].subject.sources[0].path} is of {stem}, as is an earlier input. "
                "Give each data set an output folder of its own."
            )


def _refuse_overwriting(subject: Subject, names: Names, runs: Sequence[int]) -> None:
    for source in subject.sources:
        if source.path.resolve().parent == names.map.parent.resolve():
            raise InputError(
                f"{source.path} lies where the output would go. Choose another output folder."
            )
    ours = {path.resolve() for path in (names.map_mask, *map(names.brain_mask, runs))}
    for path in _given_regions(subject):
        if path.resolve() in ours:
            raise InputError(f"{path} would be overwritten. Give a copy of it, by another name.")


def _output(done: Plan, folder: Folder) -> Output:
    receipt, names = store.load(done.outputs.path, Receipt), done.names
    for text in receipt.notes:
        folder.log.say(f"note: {names.stem} {text}")
    for text in receipt.warnings:
        folder.log.say(f"{names.stem} {text}", logging.WARNING)
    images = [folder.root / name for name in receipt.files if name.endswith(".nii.gz")]
    return Output(
        label=names.stem,
        magnitudes=tuple(path for path in images if "_part-mag_" in path.name),
        phases=tuple(path for path in images if "_part-phase_" in path.name),
        map=names.map if done.map else None,
        mask=names.map_mask if done.map else None,
        report=names.report,
        warnings=receipt.warnings,
        notes=receipt.notes,
    )
