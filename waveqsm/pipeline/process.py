"""Take subjects through the stages, going on from whatever the work store already holds."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from waveqsm.io import store
from waveqsm.io.derivative import Names
from waveqsm.io.nifti import read_stored
from waveqsm.io.records import read_record
from waveqsm.model.errors import InputError, NoRoomError, VerdictError
from waveqsm.pipeline import budget
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.outputs import Receipt
from waveqsm.pipeline.plan import Plan, plan
from waveqsm.pipeline.sources import Subject
from waveqsm.pipeline.subject_ids import enrol
from waveqsm.pipeline.summary import record_error, row_path
from waveqsm.pipeline.tasks import Task, outstanding, run_here
from waveqsm.qc.summary import Row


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
    verdict: str = ""  # "pass", "check" or "fail"; empty from a dry run


@contextmanager
def working_in(folder: Folder, *, failure_page: bool) -> Iterator[list[tuple[str, str]]]:
    """Hold the folder, keep its log alive, and leave a page that says how the run ended.

    The page also shows each (what, why) that is added to the list which this yields.
    """
    failures: list[tuple[str, str]] = []
    with folder.log.heartbeat(), folder.exclusive():
        try:
            yield failures
        except Exception as error:
            folder.log.record(explain(error))
            if failure_page:
                with suppress(NoRoomError):
                    folder.write_report([*failures, ("The run", explain(error))])
            folder.remove_if_unused()
            raise
        folder.write_report(failures)


def explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{Path(error.filename).name}: {error.strerror}. Check the path and its rights."
    return f"{type(error).__name__}: {error}. This is a fault in waveqsm; please report it."


def refuse_failed_maps(verdicts: Mapping[str, str], folder: Folder) -> None:
    """Raise what a strict run ends with. `verdicts` is by subject."""
    if failed := [stem for stem, verdict in verdicts.items() if verdict == "fail"]:
        raise VerdictError(f"{', '.join(failed)} failed a check. {folder.report} says why.")


def process(
    subjects: Sequence[Subject], folder: Folder, *, to_map: bool
) -> Iterator[tuple[Plan, Output]]:
    """Yield each subject as it is finished. `Study` does this for those that may fail apart."""
    check_given_regions(subjects, folder)
    for subject in subjects:
        planned = prepare(subject, folder, to_map=to_map)
        tasks = outstanding([planned.outputs])
        announce(planned, tasks, folder)
        afford(tasks, folder, here=True)
        run_here(tasks, folder.log)
        yield planned, finish(planned, folder)


def prepare(subject: Subject, folder: Folder, *, to_map: bool) -> Plan:
    """Name and plan a subject. If an output file has changed, its writing is planned again."""
    for source in subject.sources:
        folder.log.redact(source.files.paths, source.identity)
    subject = subject.without_copies()
    names, runs = enrol(subject, folder.root)
    _refuse_overwriting(subject, names, runs)
    planned = plan(subject, names, runs, folder.work, to_map=to_map)
    if not is_delivered(planned):
        planned.outputs.path.unlink(missing_ok=True)
    return planned


def is_delivered(planned: Plan) -> bool:
    """Say whether the output files are there, as this plan would write them."""
    receipt = planned.outputs.path
    return store.is_whole(receipt) and store.load(receipt, Receipt).holds(planned.names.root)


def announce(planned: Plan, tasks: Sequence[Task], folder: Folder) -> None:
    stem = planned.names.stem
    for run, source in zip(planned.runs, planned.subject.sources, strict=True):
        folder.log.say(f"{stem} run-{run}: {source.description}")
    if not tasks:
        folder.log.say(f"{stem} is up to date.")
    elif not planned.map and planned.names.map.exists():
        folder.log.say(f"{stem}: the earlier map will be removed. `waveqsm run` brings it back.")


def afford(tasks: Sequence[Task], folder: Folder, *, here: bool) -> None:
    budget.check_disk(tasks, folder.root)
    if here:
        budget.check_memory(tasks)


def _given_regions(subject: Subject) -> list[Path]:
    phase = subject.sources[0].protocol.phase
    return list(filter(None, (phase.mask, phase.reference_region, phase.labels)))


def check_given_regions(subjects: Sequence[Subject], folder: Folder) -> None:
    for path in _given_regions(subjects[0]):
        folder.log.redact([path], *(one.sources[0].identity for one in subjects))
        read_stored(path)
        if len(subjects) > 1:
            raise InputError(
                f"{path} can be of one head only, and the input has {len(subjects)} subjects. "
                "Run them one at a time."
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


def finish(done: Plan, folder: Folder) -> Output:
    receipt, names = store.load(done.outputs.path, Receipt), done.names
    record_error(names, None)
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
        verdict=read_record(row_path(names), Row).verdict,
    )
