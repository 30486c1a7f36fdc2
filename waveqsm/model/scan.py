"""A raw scan, free of the file format that it came in."""

from dataclasses import dataclass
from pathlib import Path

from recon.kspace import Acquisition
from waveqsm.model.identity import Identity


@dataclass(frozen=True, eq=False)
class Scan:
    """One repetition of the imaging measurement in a raw file."""

    path: Path
    slabs: tuple[Acquisition, ...]  # one for a 3D scan; 2D slices in order along their normal
    kept: tuple[slice, slice, slice]  # of a slab's grid: drops phase and slice oversampling
    echo_times_s: tuple[float, ...]  # empty where the header holds only placeholders
    field_strength_t: float
    warnings: tuple[str, ...] = ()
    table_offset_mm: tuple[float, float, float] = (0, 0, 0)  # RAS; grid + this = patient position
    sign_known: bool = True  # False where the phase may be -2 pi df TE

    @property
    def readout_hz_per_voxel(self) -> tuple[float, ...]:
        """Each echo's bandwidth, negative where it was read backward."""
        readouts = (echo.readout for echo in self.slabs[0].echoes)
        return tuple((-1 if r.backward else 1) / (r.length * r.dwell_s) for r in readouts)


@dataclass(frozen=True)
class ScanHeader:
    """What it takes to pair and group a raw file, read without its samples."""

    path: Path
    name: str  # the protocol name that the operator typed
    measurement_id: int  # counts up in measurement order
    identity: Identity
    looks_like_reference: bool = False  # only reference lines, or fully sampled and a prescan
    has_reference: bool = False  # lines that are flagged as ACS
    is_pulseq: bool = False  # then only its .seq file knows matrix, echoes and acceleration
    sequence_names: tuple[str, ...] = ()  # that its .seq file may have beside it, the best first
