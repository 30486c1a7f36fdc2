"""The names and files of a BIDS derivative."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from waveqsm import __version__
from waveqsm.io.atomic import write_text
from waveqsm.io.nifti import write_volume
from waveqsm.model.errors import InputError
from waveqsm.model.volume import Volume

_DESCRIPTION = "dataset_description.json"
_OF_ECHOES = re.compile(
    r"_run-\d+_(part-(mag|phase)_T2starw|echo-\d+_part-(mag|phase)_MEGRE|R2starmap)\.(nii\.gz|json)$"
)
_NOT_BIDS = (
    "*_fieldtrace.tsv",
    "*.html",
    "/dicom",
    "/work",
    "/logs",
    "/*.tsv",
    "*_regions.tsv",
    "*_swi.*",
    "*_minIP.*",
    "*_desc-tissue_field.*",
)


@dataclass(frozen=True)
class Names:
    """Where one subject's files go."""

    root: Path
    stem: str  # sub-X or sub-X_ses-Y

    def part(self, run: int, echo: int, echoes: int, part: str) -> Path:
        """Return the image of an echo, counted from 1. The part is "mag" or "phase"."""
        if echoes == 1:
            return self._anat(f"run-{run}_part-{part}_T2starw.nii.gz")
        return self._anat(f"run-{run}_echo-{echo}_part-{part}_MEGRE.nii.gz")

    def brain_mask(self, run: int) -> Path:
        return self._anat(f"run-{run}_desc-brain_mask.nii.gz")

    def tissue_field(self, run: int) -> Path:
        return self._anat(f"run-{run}_desc-tissue_field.nii.gz")

    def r2star(self, run: int) -> Path:
        return self._anat(f"run-{run}_R2starmap.nii.gz")

    def field_trace(self, run: int) -> Path:
        return self._anat(f"run-{run}_fieldtrace.tsv")

    def of_echoes(self, run: int) -> list[Path]:
        """Return what a run has at present of the files that come and go with its echoes."""
        pattern = self._anat(f"run-{run}_*")
        return [path for path in pattern.parent.glob(pattern.name) if _OF_ECHOES.search(path.name)]

    @property
    def map(self) -> Path:
        return self._anat("Chimap.nii.gz")

    @property
    def map_mask(self) -> Path:
        return self._anat("desc-qsm_mask.nii.gz")

    @property
    def csf_mask(self) -> Path:
        return self._anat("label-CSF_mask.nii.gz")

    @property
    def swi(self) -> Path:
        return self._anat("swi.nii.gz")

    @property
    def minip(self) -> Path:
        return self._anat("minIP.nii.gz")

    @property
    def labels(self) -> Path:
        return self._anat("dseg.nii.gz")

    @property
    def regions(self) -> Path:
        return self._anat("regions.tsv")

    @property
    def report(self) -> Path:
        return self.root / f"{self.stem}_report.html"

    def _anat(self, ending: str) -> Path:
        return self.root.joinpath(*self.stem.split("_"), "anat", f"{self.stem}_{ending}")


def sidecar_of(image: Path) -> Path:
    """Return the JSON file that belongs to a NIfTI file."""
    return image.with_name(image.name.removesuffix(".gz").removesuffix(".nii") + ".json")


def write_image(path: Path, volume: Volume, sidecar: Mapping[str, object]) -> list[Path]:
    """Write an image and its sidecar, and return both."""
    beside = sidecar_of(path)
    _write_json(beside, sidecar)
    write_volume(path, volume)
    return [path, beside]


def describe_dataset(root: Path) -> list[Path]:
    description = {
        "Name": "waveqsm",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "waveqsm", "Version": __version__}],
    }
    _write_json(root / _DESCRIPTION, description)
    write_text(root / ".bidsignore", "\n".join(_NOT_BIDS) + "\n")
    return [root / _DESCRIPTION, root / ".bidsignore"]


def refuse_foreign_dataset(root: Path) -> None:
    """Stop before our files overwrite those of someone else's data set."""
    try:
        with (root / _DESCRIPTION).open("rb") as file:
            description = file.read(1 << 20)
    except OSError:
        return
    if description and b'"waveqsm"' not in description:
        raise InputError(
            f"{root} is a BIDS data set that waveqsm did not write. "
            f"Choose another output folder, such as {root / 'derivatives' / 'waveqsm'}."
        )


def _write_json(path: Path, content: Mapping[str, object]) -> None:
    write_text(path, json.dumps(content, indent=2) + "\n")
