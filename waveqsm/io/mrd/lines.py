"""The headers of a measurement's acquisitions: what each line is, and where its slab lies."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waveqsm.io.kspace.channels import MAX_COILS, Channels
from waveqsm.io.kspace.layout import TablePosition
from waveqsm.io.kspace.placement import LPS_TO_RAS, Placement, refuse_moving_slab
from waveqsm.io.mrd.container import COPY_AGAIN, read_line_headers
from waveqsm.io.mrd.header import Header
from waveqsm.io.mrd_extra import flag_mask
from waveqsm.model.dtypes import Chosen, Double, Index
from waveqsm.model.errors import InputError

_AUXILIARY = (
    *("NOISE_MEASUREMENT", "NAVIGATION_DATA", "PHASECORR_DATA", "DUMMYSCAN_DATA"),
    *("HPFEEDBACK_DATA", "RTFEEDBACK_DATA", "PHASE_STABILIZATION", "PHASE_STABILIZATION_REFERENCE"),
)
# siemens_to_ismrmrd gives this flag to the image lines that need the raw data correction.
COIL_CORRECTION = "SURFACECOILCORRECTIONSCAN_DATA"


@dataclass(frozen=True, eq=False)
class Lines:
    """Acquisitions of one measurement, in the order of the file."""

    header: Header
    group: str
    numbers: Index  # in the group's data
    headers: NDArray[np.void]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, which: Chosen | Index | slice) -> "Lines":
        return replace(self, numbers=self.numbers[which], headers=self.headers[which])

    def counter(self, name: str) -> Index:
        return np.asarray(self.headers["idx"][name], np.intp)

    @property
    def encodes(self) -> Index:
        """(lines, 2): the counters of ky and kz."""
        return np.column_stack([self.counter(f"kspace_encode_step_{axis}") for axis in (1, 2)])

    def flagged(self, *names: str) -> Chosen:
        return np.asarray(self.headers["flags"] & np.uint64(flag_mask(*names)) != 0)

    def shared(self, field: str) -> Any:
        """Return a field that these lines must agree in."""
        values = self.headers[field]
        if not (values == values[0]).all():
            raise InputError(
                f"{self.header.path} has lines of one image that differ in {field}. "
                "Give a scan with one readout for each echo."
            )
        return values[0].tolist()

    @property
    def is_noise(self) -> Chosen:
        return self.flagged("NOISE_MEASUREMENT")

    @property
    def is_reference(self) -> Chosen:
        acs = self.flagged("PARALLEL_CALIBRATION", "PARALLEL_CALIBRATION_AND_IMAGING")
        return acs & ~self._is_auxiliary

    @property
    def is_image(self) -> Chosen:
        both = self.flagged("PARALLEL_CALIBRATION_AND_IMAGING")
        return (both | ~self.flagged("PARALLEL_CALIBRATION")) & ~self._is_auxiliary

    @property
    def _is_auxiliary(self) -> Chosen:
        return self.flagged(*_AUXILIARY, *([] if self.header.is_siemens else [COIL_CORRECTION]))

    @property
    def has_directions(self) -> bool:
        return bool(self.headers["read_dir"].any() or self.headers["phase_dir"].any())


def index_lines(header: Header, group: Any) -> Lines:
    from ismrmrd.hdf5 import acquisition_header_dtype

    if len(group["data"]) == 0:
        raise InputError(f"{header.path} is truncated: it has no lines. {COPY_AGAIN}")
    headers = read_line_headers(group["data"])
    if headers.dtype.names != acquisition_header_dtype.names:
        raise InputError(f"{header.path} holds no acquisitions of MRD version 1. {COPY_AGAIN}")
    coils = headers["active_channels"]
    if not (headers["number_of_samples"].all() and coils.all() and coils.max() <= MAX_COILS):
        raise InputError(
            f"{header.path} has lines without samples, or with more than {MAX_COILS} coils. "
            f"{COPY_AGAIN}"
        )
    return Lines(header, group.name, np.arange(len(headers)), headers)


def find_coils(lines: Lines) -> Channels:
    """Most writers leave the channel mask empty, and the header's labels follow the lines."""
    count = lines.shared("active_channels")
    names = lines.header.texts("acquisitionSystemInformation/coilLabel/coilName")
    named = tuple(names) if len(names) == count else ()
    return Channels(tuple(range(count)), named, np.ones(count, np.float32))


def find_frame(lines: Lines) -> Placement:
    """Directions and position are LPS, from the isocentre. Without directions, L, P and S serve."""
    path = lines.header.path
    positions = lines.headers["position"].astype(np.float64)
    axes: Double = np.stack(
        [lines.headers[f"{axis}_dir"] for axis in ("read", "phase", "slice")], 2, dtype=np.float64
    )
    axes = axes if lines.has_directions else np.eye(3)[None]
    is_finite = np.isfinite(axes).all() and np.all(np.abs(positions) < 3000)
    if not (is_finite and np.allclose(axes[0].T @ axes[0], np.eye(3), atol=1e-2)):
        raise InputError(
            f"{path} has line headers without a valid position and three perpendicular "
            f"directions. {COPY_AGAIN}"
        )
    refuse_moving_slab(path, positions, rotated=bool(np.ptp(axes, axis=0).max() > 3e-3))
    return Placement(LPS_TO_RAS @ axes[0], LPS_TO_RAS @ positions[0])


def find_table(lines: Lines) -> TablePosition:
    """Siemens' lines hold the table's place in micrometres, not in the format's millimetres."""
    along_bore = float(lines.headers["patient_table_position"][0, 2])
    if not lines.header.is_siemens:
        return TablePosition((0, 0, 0), along_bore or None)
    key = "measurementInformation/relativeTablePosition"
    lps = [lines.header.within(f"{key}/{axis}", -3000, 3000, 0) for axis in "xyz"]
    right, anterior, superior = (LPS_TO_RAS @ lps).tolist()
    return TablePosition((right, anterior, superior), 1e-3 * along_bore or None)
