"""Many subjects in one run, of which none can stop another."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from waveqsm.io.derivative import Names
from waveqsm.model.errors import InputError, NoRoomError
from waveqsm.pipeline import budget
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.plan import Plan
from waveqsm.pipeline.process import Output, announce, check_given_regions, explain, finish, prepare
from waveqsm.pipeline.sources import Subject, Unreadable
from waveqsm.pipeline.subject_ids import assign_stem
from waveqsm.pipeline.summary import record_error
from waveqsm.pipeline.tasks import Runner, Task, outstanding, run_here
from waveqsm.pipeline.workers import local_workers


@dataclass(frozen=True)
class Failure:
    stem: str  # empty if it is not known whose files they are
    error: Exception
    reason: str  # free of patient identifiers


@dataclass
class Study:
    """What has become of each subject of a run so far."""

    folder: Folder
    inputs: Sequence[Path]
    outputs: list[Output] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)

    def choose(
        self, found: Sequence[Subject | Unreadable], labels: Sequence[str], root: Path
    ) -> dict[str, Subject]:
        """Return by stem the readable subjects that `labels` asks for; none asks for all.

        All are numbered first, so that a subject's number does not depend on the choice.
        """
        stems = [assign_stem(one, root, self.folder.root) for one in found]
        wanted = {f"sub-{label.removeprefix('sub-')}" for label in labels}
        wanted = wanted if any(stems) else set()  # then say why no input names its subject
        if unknown := wanted - {name for stem in stems for name in _names_of(stem)}:
            raise InputError(
                f"The input has no {', '.join(sorted(unknown))}. "
                f"Choose among: {', '.join(filter(None, stems))}."
            )
        subjects: dict[str, Subject] = {}
        for index, (stem, one) in enumerate(zip(stems, found, strict=True)):
            if wanted and not wanted & _names_of(stem):
                continue
            if isinstance(one, Unreadable):
                self._fail(stem, one.error, one.concealed)
            elif stem in stems[:index]:
                raise InputError(
                    f"{one.sources[0].path} is of {stem}, as is an earlier input. "
                    "Give each data set an output folder of its own."
                )
            else:
                subjects[stem] = one
        if subjects:
            check_given_regions(list(subjects.values()), self.folder)
        return subjects

    def map(
        self, subjects: dict[str, Subject], runner: Runner, jobs: int, then: Callable[[Plan], None]
    ) -> None:
        """Map the subjects, up to `jobs` at once, and call `then` with each one that succeeds."""
        folder, work = self.folder, list[tuple[Plan, list[Task]]]()
        for stem, subject in subjects.items():
            with self.isolating(stem):
                plan = prepare(subject, folder, to_map=True)
                tasks = outstanding([plan.outputs])
                announce(plan, tasks, folder)
                if runner is run_here:
                    budget.check_memory(tasks)
                work.append((plan, tasks))
        budget.check_disk([task for _, tasks in work for task in tasks], folder.root)
        if runner is run_here:
            jobs = self.affordable_jobs([tasks for _, tasks in work], jobs)
        with ExitStack() as stack:
            if jobs > 1:
                threads = ThreadPoolExecutor(jobs)
                stack.callback(threads.shutdown, wait=False, cancel_futures=True)
                if runner is run_here:
                    runner = stack.enter_context(local_workers(jobs))
                running = [threads.submit(runner, tasks, folder.log) for _, tasks in work]
            for index, (plan, tasks) in enumerate(work):
                with self.isolating(plan.names.stem):
                    running[index].result() if jobs > 1 else runner(tasks, folder.log)
                    output = finish(plan, folder)
                    then(plan)
                    self.outputs.append(output)
        verdicts = [one.verdict for one in self.outputs] + ["error"] * len(self.failures)
        if len(verdicts) > 1:
            tally = ", ".join(f"{count} {name}" for name, count in Counter(verdicts).items())
            folder.log.say(f"Verdicts: {tally}. report.html and summary.tsv have each subject.")

    def affordable_jobs(self, work: Sequence[Sequence[Task]], asked: int) -> int:
        """Return how many subjects may run at once, should the largest stages coincide."""
        peaks = sorted(max(task.cost.memory_bytes for task in tasks) for tasks in work if tasks)
        jobs = wanted = max(1, min(asked, len(peaks)))
        while jobs > 1 and sum(peaks[-jobs:]) > budget.available_memory():
            jobs -= 1
        if jobs < wanted:
            self.folder.log.say(f"There is memory for {jobs} of the {asked} jobs.")
        return jobs

    @contextmanager
    def isolating(self, stem: str) -> Iterator[None]:
        """Turn whatever goes wrong into this subject's failure."""
        try:
            yield
        except Exception as error:
            self._fail(stem, error)

    @property
    def nameless_failures(self) -> list[tuple[str, str]]:
        return [("An input", one.reason) for one in self.failures if not one.stem]

    def raise_failures(self) -> None:
        """A fault of ours goes before the user's, and keeps its traceback."""
        errors = [failure.error for failure in self.failures]
        for error in errors:
            if len(errors) == 1 or not isinstance(error, InputError | OSError):
                raise error
        if errors:
            raise InputError(" ".join(dict.fromkeys(map(str, errors))))

    def _fail(self, stem: str, error: Exception, concealed: Sequence[Path] = ()) -> None:
        reason = explain(error)
        for path in concealed:
            reason = reason.replace(str(path), path.name).replace(path.name, f"***{path.suffix}")
        for path in filter(Path.is_dir, self.inputs):  # people name folders after patients
            reason = re.sub(rf"(?<!\S){re.escape(f'{path}{os.sep}')}", "", reason)
            reason = re.sub(rf"^{re.escape(str(path))}(?=[ :])", "An input folder", reason)
        reason = self.folder.log.redacted(reason)
        self.failures.append(Failure(stem, error, reason))
        self.folder.log.record(f"{stem or 'An input'} gave no map. {reason}")
        if stem:
            with suppress(NoRoomError):
                record_error(Names(self.folder.root, stem), reason)


def _names_of(stem: str) -> set[str]:
    """sub-1_ses-2 answers to that, and to sub-1."""
    return {stem, stem.partition("_")[0]}
