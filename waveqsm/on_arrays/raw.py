"""A raw scan, open for reading as arrays."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.kspace import Acquisition, KSpace
from waveqsm.io.protocol import load_protocol, parse_protocol
from waveqsm.io.raw import read_scans
from waveqsm.model.dtypes import Complex, Double, Index
from waveqsm.model.errors import InputError
from waveqsm.model.scan import Scan
from waveqsm.model.volume import Vector3, voxel_size_mm
from waveqsm.on_arrays import arguments
from waveqsm.protocol import Protocol


class RawScan:
    """What `read_raw` returns. The samples stay on disk until they are asked for."""

    def __init__(self, scan: Scan, protocol: Protocol) -> None:
        self._scan, self._protocol = scan, protocol

    def __repr__(self) -> str:
        return f"<RawScan of {self._scan.path.name}>"

    @property
    def shape(self) -> tuple[int, int, int]:
        """The encoded grid (read, phase, slice), with any phase and slice oversampling."""
        return self._echo(0).grid.shape

    @property
    def voxel_size_mm(self) -> Vector3:
        return voxel_size_mm(self._echo(0).grid.affine)

    @property
    def affine(self) -> Double:
        """From voxel indices of the encoded grid to RAS, in mm."""
        affine = self._echo(0).grid.affine.copy()
        affine[:3, 3] += self._scan.table_offset_mm
        return affine

    @property
    def te_ms(self) -> tuple[float, ...]:
        """Empty where neither the file nor the protocol gives the echo times."""
        return tuple(1000 * time_s for time_s in self._scan.echo_times_s)

    @property
    def b0_t(self) -> float:
        return self._scan.field_strength_t

    @property
    def noise(self) -> Complex | None:
        """Noise samples (coils, n) at the scan's dwell time, if it has any."""
        noise = self._slab().noise
        return None if noise is None else noise.copy()

    def lines(self, echo: int | None = None) -> Index:
        """Return ky and kz of each line, (lines, 2), in steps from the centre of k-space."""
        return self._echo(echo).lines.copy()

    def samples(self, echo: int | None = None) -> Complex:
        """Return the samples (lines, coils, samples) of the physical channels, by rising kx."""
        kspace = self._echo(echo)
        return np.array(kspace.read(np.arange(len(kspace.lines))))

    def times_s(self, echo: int | None = None) -> Double:
        """Return when each sample of a line was taken, from the start of the ADC window."""
        return self._echo(echo).readout.times_s

    def _slab(self) -> Acquisition:
        if (count := len(self._scan.slabs)) > 1:
            raise InputError(
                f"{self._scan.path} has {count} slices or slabs, each encoded on its own. "
                f"Choose one with read_raw(..., slab=0) to slab={count - 1}."
            )
        return self._scan.slabs[0]

    def _echo(self, echo: int | None) -> KSpace:
        echoes = self._slab().echoes
        return echoes[arguments.index("echo", echo, len(echoes))]


def read_raw(
    path: str | Path,
    *,
    reference: str | Path | None = None,
    protocol: str | Path | Mapping[str, Any] | None = None,
    repetition: int | None = None,
    slab: int | None = None,
) -> RawScan:
    """Open a raw file, with the file of its reference scan if that is a separate one.

    `protocol` is a TOML file, a preset's name, or the tables as a dictionary. Of several
    repetitions, one must be chosen. `slab` keeps one slice or slab of several. Both count from 0.
    """
    if isinstance(protocol, Mapping):
        settings = parse_protocol(protocol, Path("protocol"))
    else:
        settings = load_protocol(protocol)
    separate = Path(reference).absolute() if reference else None
    scans = read_scans(Path(path).absolute(), reference=separate, protocol=settings)
    scan = scans[arguments.index("repetition", repetition, len(scans))]
    if slab is not None:
        scan = replace(scan, slabs=(scan.slabs[arguments.index("slab", slab, len(scan.slabs))],))
    arguments.tell(scan.warnings)
    return RawScan(replace(scan, warnings=()), settings)
