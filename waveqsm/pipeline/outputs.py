"""The last stage: from the work store to the files that users open."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from waveqsm.io import store
from waveqsm.io.atomic import write_text
from waveqsm.io.derivative import Names, describe_dataset, write_image
from waveqsm.io.field_trace import write_field_trace
from waveqsm.io.fingerprint import fingerprint
from waveqsm.model.dtypes import Complex
from waveqsm.model.progress import Progress
from waveqsm.model.results import ChiMap, ImageResult, OrientationResult
from waveqsm.model.volume import FloatVolume, Pose, TissueField, Volume
from waveqsm.pipeline import sidecars, summary
from waveqsm.pipeline.products import Products, gather, write_products
from waveqsm.pipeline.sources import OrientationInput, Subject
from waveqsm.qc.assessment import Assessment, Findings, of_map, of_orientation
from waveqsm.qc.summary import summarise
from waveqsm.qc.verdicts import Level

PARTS: dict[str, tuple[Callable[[Complex], FloatVolume], str]] = {
    "mag": (np.abs, "arbitrary"),
    "phase": (np.angle, "rad"),
}


@dataclass(frozen=True)
class Stored:
    """Where a subject's results lie in the work store."""

    runs: tuple[int, ...]
    images: tuple[Path, ...]
    fields: tuple[Path, ...]  # none when only images are asked for
    poses: tuple[Path, ...]  # of the second orientation onwards
    map: Path | None
    stages: tuple[tuple[str, Path], ...]  # all of these, by name
    swi: Path | None = None
    warp: Path | None = None  # to the MNI template


@dataclass(frozen=True)
class Receipt:
    files: Mapping[str, str]  # fingerprints, by path from the output folder
    warnings: tuple[str, ...]
    failed_a_check: bool
    notes: tuple[str, ...] = ()

    def holds(self, root: Path) -> bool:
        """Say whether every file is still as it was written."""
        return all(
            (root / name).is_file() and fingerprint(root / name) == written
            for name, written in self.files.items()
        )


def write_outputs(names: Names, subject: Subject, stored: Stored, progress: Progress) -> Receipt:
    """Write each orientation's images, then the map, then the report.

    An orientation is loaded once, to be written, judged and drawn. No figure holds back a file.
    """
    from waveqsm.report.orientations import Gallery
    from waveqsm.report.pages import subject_page, undrawn_page
    from waveqsm.report.products import product_browsers
    from waveqsm.report.thumbnail import thumbnail

    sources, protocol = subject.sources, subject.sources[0].protocol
    mapped = store.load(stored.map, ChiMap) if stored.map else None
    made = Products()
    if mapped:
        made = gather(protocol, mapped, stored.fields[0], stored.swi, stored.warp)
    written = describe_dataset(names.root)
    if not mapped:
        summary.withdraw_map(names)
    by_run, gallery = {}, Gallery(len(sources))
    undrawn: list[str] = []
    for index, source in enumerate(sources):
        progress("Writing", index, len(sources))
        orientation = _load_orientation(stored, index, source)
        if mapped:
            orientation = _with_the_maps_sign(orientation, source, index in mapped.negated)
        with ThreadPoolExecutor(1) as beside:
            writing = beside.submit(_write_orientation, names, source, orientation)
            by_run[orientation.run] = of_orientation(orientation)
            with _drawing(undrawn, source):
                gallery.draw(orientation)
            written += writing.result()
        del orientation  # or it would be held while the next one loads

    of_inputs = Findings(warnings=subject.warnings, notes=subject.notes)
    assessment = Assessment(
        by_run, of_inputs + of_map(mapped) + made.findings if mapped else of_inputs
    )
    if mapped:
        about_map = sidecars.for_map(sources, stored.runs, mapped, assessment)
        written += write_products(names, sources[0], mapped, made)
        written += _write_map(names, mapped, about_map)

    timings = [(name, store.seconds_taken(path)) for name, path in stored.stages]
    picture = ""
    if not undrawn:
        with _drawing(undrawn, sources[0]):
            more = product_browsers(mapped, made.swi, made.labels) if mapped else {}
            page = subject_page(
                names.stem, assessment, gallery.drawn, mapped, protocol, timings, more
            )
            picture = thumbnail(mapped) if mapped else ""
    if undrawn:
        page = undrawn_page(names.stem, assessment, mapped, undrawn[0])
    write_text(names.report, page)
    progress("Writing", len(sources), len(sources))
    row = summarise(names.stem, assessment, has_map=bool(mapped), thumbnail=picture)
    files = [*written, names.report, summary.record_row(names, row, written)]
    return Receipt(
        files={path.relative_to(names.root).as_posix(): fingerprint(path) for path in files},
        warnings=(*assessment.warnings, *undrawn[:1]),
        failed_a_check=assessment.level == Level.FAIL,
        notes=assessment.notes,
    )


@contextmanager
def _drawing(faults: list[str], source: OrientationInput) -> Iterator[None]:
    """Turn any fault in a figure into a warning, which is added to `faults`."""
    try:
        yield
    except Exception as error:
        faults.append(
            f"The report's figures could not be drawn ({source.redact(repr(error))}). The images "
            "and verdicts are not affected. To try again, delete the subject's report and give "
            "the same command. If the fault remains, please report it."
        )


def _write_map(names: Names, mapped: ChiMap, about: sidecars.Sidecar) -> list[Path]:
    about_mask = sidecars.for_mask("Where the susceptibility map is known")
    return [
        *write_image(names.map_mask, Volume(mapped.mask, mapped.affine), about_mask),
        *write_image(names.map, Volume(mapped.chi_ppm, mapped.affine), about),
    ]


def _load_orientation(stored: Stored, index: int, source: OrientationInput) -> OrientationResult:
    return OrientationResult(
        run=stored.runs[index],
        description=source.description,
        imaged=store.load(stored.images[index], ImageResult),
        field=store.load(stored.fields[index], TissueField) if stored.fields else None,
        pose=store.load(stored.poses[index - 1], Pose) if stored.poses and index else None,
    )


def _with_the_maps_sign(
    orientation: OrientationResult, source: OrientationInput, by_data: bool
) -> OrientationResult:
    """Negate the arrays, in place. A stored field already has the user's flip_sign."""
    echoes, field = orientation.imaged.image.echoes, orientation.field
    if by_data and field:
        np.negative(field.field_ppm, out=field.field_ppm, where=field.mask)
        field = replace(field, sign=replace(field.sign, evidence=-field.sign.evidence))
    if negated := by_data or bool(source.protocol.phase.flip_sign):
        np.conjugate(echoes, out=echoes)
    return replace(orientation, field=field, negated=negated)


def _write_orientation(
    names: Names, source: OrientationInput, orientation: OrientationResult
) -> list[Path]:
    run, image, field = orientation.run, orientation.imaged.image, orientation.field
    earlier, written = names.of_echoes(run), []

    def write_part(which: tuple[int, str]) -> list[Path]:
        (index, part), count = which, len(image.echoes)
        of, units = PARTS[part]
        about = sidecars.for_echo(source, orientation, index, units)
        volume = Volume(of(image.echoes[index]), image.affine)
        return write_image(names.part(run, index + 1, count, part), volume, about)

    with ThreadPoolExecutor(2) as pool:
        for pair in pool.map(write_part, product(range(len(image.echoes)), PARTS)):
            written += pair
    written += write_field_trace(names.field_trace(run), orientation.imaged.diagnostics)
    if field:
        brain, about_brain = Volume(field.brain_mask, field.affine), sidecars.for_mask("The brain")
        written += write_image(names.brain_mask(run), brain, about_brain)
        for path, data, units in [
            (names.tissue_field(run), field.field_ppm, "ppm"),
            (names.r2star(run), field.r2star_per_s, "1/s"),
        ]:
            if data is not None:
                sidecar = sidecars.for_field(source, orientation, units)
                written += write_image(path, Volume(data, field.affine), sidecar)
        for path in set(earlier) - set(written):  # of echoes that the run no longer has
            path.unlink()
    return written
