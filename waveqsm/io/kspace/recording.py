"""What the layout of a Pulseq scan needs from the raw file, beside the .seq file."""

from pathlib import Path
from typing import Protocol

from waveqsm.io.kspace.layout import Samples
from waveqsm.io.kspace.placement import Placement
from waveqsm.io.pulseq.seq_file import SeqFile
from waveqsm.model.dtypes import Chosen, Double, Index
from waveqsm.model.errors import InputError

_MIN_FOV_M, _MAX_FOV_M = 1e-5, 2


class Recording(Protocol):
    """The lines of a raw file, one for each ADC window of a sequence. `rows` counts windows."""

    @property
    def path(self) -> Path: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def flags(self) -> tuple[Chosen, Chosen, Chosen]:
        """Return the lines that the file marks as image, as ACS and as noise."""

    def samples(self, rows: Index, backward: bool) -> Samples: ...

    def placement(self, rows: Index, axes: tuple[int, int, int]) -> Placement:
        """Return where these lines' slab lies. `axes` picks read, phase and slice from x, y, z."""

    def header_fov_mm(self) -> tuple[Double, Double]:
        """Return the header's field of view: as it is stated, and along the sequence's x, y, z."""


def nominal_fov_m(
    source: SeqFile, recording: Recording, axes: tuple[int, int, int]
) -> tuple[Double, list[str]]:
    """Return the field of view that the sequence means, which no waveform shows, and warnings."""
    stated = source.definition("FOV")
    if len(stated) == 3:
        stated = stated * (1e-3 if stated.max() > _MAX_FOV_M else 1)  # older files give millimetres
        if stated.min() > _MIN_FOV_M and stated.max() <= _MAX_FOV_M:
            return stated[list(axes)], []
    fov_mm, along_xyz_mm = recording.header_fov_mm()
    warning = (
        f"{source.path.name} defines no FOV, so oversampling and skipped lines were judged by "
        f"the header's {' x '.join(f'{size:g}' for size in fov_mm)} mm."
    )
    return 1e-3 * along_xyz_mm[list(axes)], [warning]


def mismatch(scan: Path, source: SeqFile, cause: str) -> InputError:
    return InputError(
        f"{source.path} does not match {scan.name}: {cause}. "
        "Give the .seq file that was played with --seq."
    )
