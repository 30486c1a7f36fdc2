"""The JSON files that describe an image."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waveqsm.io.bounded import read_json
from waveqsm.io.images.names import Part, entities, named_part, stem
from waveqsm.model.errors import InputError

_IMAGE_TYPES: dict[Part, set[str]] = {
    "phase": {"P", "PHASE"},
    "real": {"R", "REAL"},
    "imaginary": {"I", "IMAGINARY"},
    "magnitude": {"M", "MAGNITUDE"},
}
_DERIVED = {"DERIVED", "SWI", "MNIP", "MIN IP", "MIP", "PROJECTION IMAGE"}
SEQUENCE_NAME_KEYS = ("SequenceName", "PulseSequenceName", "PulseSequenceDetails")
SWI_PHASE = "Pha_Images"  # how Siemens describes the filtered phase series


@dataclass(frozen=True, eq=False, repr=False)
class Sidecar:
    """The fields that apply to one image. A field that is absent reads as empty."""

    image: Path
    fields: dict[str, Any]

    def text(self, key: str) -> str:
        value = self.fields.get(key)
        return "" if value is None else str(value)

    def numbers(self, key: str) -> tuple[float, ...]:
        value = self.fields.get(key)
        if value in (None, "", "n/a"):
            return ()
        try:
            return tuple(float(item) for item in (value if isinstance(value, list) else [value]))
        except (OverflowError, TypeError, ValueError) as error:
            raise InputError(
                f"{self.image}: {key} in its sidecar is not a number. Correct it."
            ) from error

    @property
    def image_type(self) -> set[str]:
        """Siemens XA keeps the telling words in ImageTypeText."""
        return self._words("ImageType") | self._words("ImageTypeText")

    @property
    def sequence(self) -> set[str]:
        """DICOM's codes: GR, SE, IR, EP and RM."""
        return {code for word in self._words("ScanningSequence") for code in word.split("_")}

    def _words(self, key: str) -> set[str]:
        value = self.fields.get(key)
        words = value if isinstance(value, list) else str(value or "").split("\\")
        return {str(word).upper() for word in words if word}

    @property
    def is_epi(self) -> bool:
        return "EP" in self.sequence or entities(self.image)["suffix"] == "bold"

    @property
    def is_derived(self) -> bool:
        return bool(self.image_type & _DERIVED)

    @property
    def is_swi(self) -> bool:
        return "SWI" in self.image_type or SWI_PHASE in self.text("SeriesDescription")

    @property
    def stated_part(self) -> Part | None:
        """The part that BIDS's entity or the scanner states, as against what a name suggests."""
        if "part" in entities(self.image):
            return named_part(self.image)
        return next((part for part, words in _IMAGE_TYPES.items() if words & self.image_type), None)

    @property
    def part(self) -> Part | None:
        return self.stated_part or named_part(self.image)

    @property
    def echo_times_s(self) -> tuple[float, ...]:
        return self.numbers("EchoTime") or self.numbers("EchoTimes")

    @property
    def difference_times_s(self) -> tuple[float, ...]:
        """The protocol's first two echo times. dcm2niix adds them to any Siemens phase image."""
        return self.numbers("EchoTime1") + self.numbers("EchoTime2")

    @property
    def sequence_name(self) -> str:
        return " ".join(map(self.text, SEQUENCE_NAME_KEYS)).strip()

    @property
    def could_be_difference(self) -> bool:
        """Siemens labels a phase difference with its second echo time."""
        times, own = self.difference_times_s, self.echo_times_s
        return len(times) == 2 and len(own) <= 1 and all(abs(t - times[1]) < 1e-5 for t in own)

    @property
    def is_siemens(self) -> bool:
        return "siemens" in self.text("Manufacturer").lower()

    @property
    def coil(self) -> str:
        return entities(self.image).get("coil") or self.text("CoilString")


def is_phase_difference(phases: Sequence[Sidecar], magnitudes: Sequence[Sidecar]) -> bool:
    """Tell a difference by its name, its sequence, or magnitudes of echoes that have no phase."""
    if any("phasediff" in file.image.name.lower() for file in phases):
        return True
    phase = phases[0]
    if len({time for file in phases for time in file.echo_times_s}) > 1:
        return False
    if re.search("fm2d|field_?map", phase.sequence_name, re.IGNORECASE):
        return phase.could_be_difference or not phase.difference_times_s
    if not phase.could_be_difference:
        return False
    own = phase.echo_times_s
    has_spare_echo = len(magnitudes) == 2 * len(phases) or any(
        abs(time - phase.difference_times_s[0]) < 1e-5
        for file in magnitudes
        for time in file.echo_times_s
    )
    return not own or (has_spare_echo and not phase.sequence_name)


def read_sidecar(image: Path) -> Sidecar:
    fields: dict[str, Any] = {}
    for path in sidecar_paths(image):
        fields |= read_json(path, "Correct it, or convert the images again.")
    return Sidecar(image, fields)


def sidecar_paths(image: Path) -> list[Path]:
    """Return the sidecars that BIDS lets the image inherit, from the top down, then its own."""
    own = image.with_name(f"{stem(image)}.json")
    inherited = [
        path
        for folder in _bids_levels(image)
        for path in sorted(folder.glob("*.json"), key=lambda path: (len(entities(path)), path))
        if entities(path).items() <= entities(image).items() and path != own.absolute()
    ]
    return [*inherited, own] if own.is_file() else inherited


def _bids_levels(image: Path) -> list[Path]:
    """Return the folders from the data set's root down to the image's; none outside BIDS."""
    subject = f"sub-{entities(image).get('sub')}"
    folders = list(image.absolute().parents)[:4]
    names = [folder.name for folder in folders[:3]]
    return folders[names.index(subject) + 1 :: -1] if subject in names else []
