"""The last stage: from the work store to the files that users open."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path

import numpy as np

from waveqsm.io import store
from waveqsm.io.atomic import write_text
from waveqsm.io.derivative import Names, describe_dataset, write_image
from waveqsm.io.fingerprint import fingerprint
from waveqsm.io.nifti import read_volume
from waveqsm.model.errors import PhaseError, blame
from waveqsm.model.progress import Progress
from waveqsm.model.results import ChiMap, ImageResult, OrientationResult
from waveqsm.model.volume import Pose, TissueField, Volume
from waveqsm.pipeline import sidecars
from waveqsm.pipeline.sources import OrientationInput, Subject


@dataclass(frozen=True)
class Stored:
    """Where a subject's results lie in the work store."""

    runs: tuple[int, ...]
    images: tuple[Path, ...]
    fields: tuple[Path, ...]  # none when only images are asked for
    poses: tuple[Path, ...]  # of the second position onwards
    map: Path | None
    stages: tuple[tuple[str, Path], ...]  # all of these, by name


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
    """Write each position's images as the report passes over it, and the map last."""
    from waveqsm.report.pages import subject_page

    sources, protocol = subject.sources, subject.sources[0].protocol
    mapped = store.load(stored.map, ChiMap) if stored.map else None
    table = _table(mapped, protocol.phase.labels) if mapped and protocol.phase.labels else None
    written = describe_dataset(names.root)
    warnings, notes = list(subject.warnings), list(subject.notes)

    def positions() -> Iterator[OrientationResult]:
        for index, source in enumerate(sources):
            progress("Writing", index, len(sources))
            position = _load_position(stored, index, source)
            if mapped:
                position = _with_the_maps_sign(position, source, index in mapped.negated)
            written.extend(_write_position(names, source, position))
            doubts = position.imaged.warnings + (position.field.warnings if position.field else ())
            warnings.extend(f"run-{position.run}: {text}" for text in doubts)
            notes.extend(f"run-{position.run}: {text}" for text in position.imaged.notes)
            yield position

    timings = [(name, store.seconds_taken(path)) for name, path in stored.stages]
    shown = mapped and replace(
        mapped,
        warnings=(*subject.warnings, *mapped.warnings),
        notes=(*subject.notes, *mapped.notes),
    )
    report = subject_page(names.stem, positions(), shown, protocol, timings)
    warnings += report.doubts
    if mapped:
        warnings += filter(None, [*mapped.warnings, mapped.sign_warning])
        notes += mapped.notes
        names.regions.unlink(missing_ok=True)
        if table:
            write_text(names.regions, table)
            written.append(names.regions)
        about_mask = sidecars.for_mask("Where the susceptibility map is known")
        about_map = sidecars.for_map(sources, stored.runs, mapped, warnings, notes)
        written += write_image(names.map_mask, Volume(mapped.mask, mapped.affine), about_mask)
        written += write_image(names.map, Volume(mapped.chi_ppm, mapped.affine), about_map)
    write_text(names.report, report.html)
    progress("Writing", len(sources), len(sources))
    files = [*written, names.report]
    return Receipt(
        {path.relative_to(names.root).as_posix(): fingerprint(path) for path in files},
        tuple(warnings),
        report.failed,
        tuple(notes),
    )


def _load_position(stored: Stored, index: int, source: OrientationInput) -> OrientationResult:
    return OrientationResult(
        run=stored.runs[index],
        description=source.description,
        imaged=store.load(stored.images[index], ImageResult),
        field=store.load(stored.fields[index], TissueField) if stored.fields else None,
        pose=store.load(stored.poses[index - 1], Pose) if stored.poses and index else None,
    )


def _with_the_maps_sign(
    position: OrientationResult, source: OrientationInput, by_data: bool
) -> OrientationResult:
    """Negate the position's arrays, in place. A stored field already has the user's flip_sign."""
    echoes, field = position.imaged.image.echoes, position.field
    if by_data and field:
        np.negative(field.field_ppm, out=field.field_ppm, where=field.mask)
        field = replace(field, sign=replace(field.sign, evidence=-field.sign.evidence))
    if negated := by_data or bool(source.protocol.phase.flip_sign):
        np.conjugate(echoes, out=echoes)
    return replace(position, field=field, negated=negated)


def _write_position(
    names: Names, source: OrientationInput, position: OrientationResult
) -> list[Path]:
    run, image, field = position.run, position.imaged.image, position.field
    earlier, written = names.of_echoes(run), []
    with ThreadPoolExecutor(2) as pool:
        for index, echo in enumerate(image.echoes):
            paths = [names.part(run, index + 1, len(image.echoes), p) for p in ("mag", "phase")]
            volumes = [Volume(part(echo), image.affine) for part in (np.abs, np.angle)]
            about = [sidecars.for_echo(source, position, index, u) for u in ("arbitrary", "rad")]
            for pair in pool.map(write_image, paths, volumes, about):
                written += pair
    if field:
        brain, about_brain = Volume(field.brain_mask, field.affine), sidecars.for_mask("The brain")
        written += write_image(names.brain_mask(run), brain, about_brain)
        for path, data, units in [
            (names.tissue_field(run), field.field_ppm, "ppm"),
            (names.r2star(run), field.r2star_per_s, "1/s"),
        ]:
            if data is not None:
                sidecar = sidecars.for_field(source, position, units)
                written += write_image(path, Volume(data, field.affine), sidecar)
        for path in set(earlier) - set(written):  # of echoes that the run no longer has
            path.unlink()
    return written


def _table(mapped: ChiMap, labels: Path) -> str:
    from waveqsm.phase.regions import Region, labels_on_grid, regional_values

    with blame(labels, PhaseError):
        on_grid = labels_on_grid(read_volume(labels), mapped.mask.shape, mapped.affine)
        regions = regional_values(mapped.chi_ppm, mapped.mask, on_grid, mapped.affine)
    rows = [
        [field.name for field in fields(Region)],
        *([str(round(value, 6)) for value in astuple(region)] for region in regions),
    ]
    return "".join("\t".join(row) + "\n" for row in rows)
