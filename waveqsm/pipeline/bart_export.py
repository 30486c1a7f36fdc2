"""A raw scan's k-space, with its coil maps and fitted wave, as files for BART."""

from collections.abc import Sequence
from pathlib import Path

from recon.coils import calibrate_coils
from recon.encoding import find_encoding, fold_if_on_lattice
from recon.kspace import DataError
from recon.missed_tissue import survey_groups
from waveqsm.io.bart import write_wave_problem
from waveqsm.model.errors import blame, needing_memory
from waveqsm.model.progress import Progress
from waveqsm.model.scan import Scan


def export_to_bart(scans: Sequence[Scan], folder: Path, progress: Progress) -> None:
    """Several repetitions, slices or echoes get a level of subfolders each, counted from 1."""
    with blame(scans[0].path, DataError), needing_memory("The export to BART"):
        for scan, of_scan in zip(scans, _each(folder, "run", len(scans)), strict=True):
            for slab, of_slab in zip(
                scan.slabs, _each(of_scan, "slice", len(scan.slabs)), strict=True
            ):
                coils, places = calibrate_coils(slab), _each(of_slab, "echo", len(slab.echoes))
                for kspace, place in zip(slab.echoes, places, strict=True):
                    folded = fold_if_on_lattice(kspace, coils, progress)
                    trajectory = find_encoding(kspace, coils, folded, None, progress).trajectory
                    surveyed = survey_groups(folded, trajectory) if folded else coils
                    progress("Writing for BART", 0, 1)
                    write_wave_problem(place, kspace, surveyed, trajectory)
                    progress("Writing for BART", 1, 1)


def _each(folder: Path, what: str, count: int) -> list[Path]:
    return [folder] if count == 1 else [folder / f"{what}-{n + 1}" for n in range(count)]
