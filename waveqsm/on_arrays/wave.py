"""Reconstruction of a raw scan, step by step."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from recon import recipe
from recon.coils import Coils, calibrate_coils
from recon.encoding import Encoding, KnownWave, find_encoding, fold_if_on_lattice
from recon.given_coils import compressed_coils, physical_maps
from recon.kspace import DataError, KSpace
from recon.result import WaveFit
from waveqsm.model.dtypes import Complex, Double, Float
from waveqsm.model.errors import InputError, blame, needing_memory
from waveqsm.model.progress import Progress, silent
from waveqsm.model.volume import Vector3, b0_direction, voxel_size_mm
from waveqsm.on_arrays import arguments
from waveqsm.on_arrays.raw import RawScan
from waveqsm.pipeline.fat_margin import solve_with_room_for_fat
from waveqsm.pipeline.reconstruction import corrections_of, stack_affine, stacked
from waveqsm.qc.assessment import Findings, of_image
from waveqsm.qc.reconstruction import unexplained_signal

if TYPE_CHECKING:
    from sigpy.linop import Linop


class Psf:
    """What `fit_psf` returns: the wave of one echo. Pairs are (phase axis, slice axis)."""

    def __init__(self, fit: WaveFit) -> None:
        self._fit = fit

    @property
    def trajectory(self) -> Double:
        """(3, samples): wy and wz in 1/m, and c in cycles. PSF = exp(2 pi i (wy y + wz z + c))."""
        return self._fit.trajectory

    @property
    def gain(self) -> tuple[float, float]:
        """Against the nominal wave; negative for the other polarity."""
        return self._fit.gain

    @property
    def delay_s(self) -> tuple[float, float]:
        return self._fit.delay_s


@dataclass(frozen=True, eq=False, kw_only=True)
class Images:
    """What `reconstruct` returns."""

    echoes: Complex  # (echo, read, phase, slice), with a phase of +2 pi df TE
    affine: Double  # voxel indices to RAS, mm
    voxel_size_mm: Vector3
    b0_direction: Vector3  # in array axes, from the feet to the head
    te_ms: tuple[float, ...]  # empty where the scan does not give them
    b0_t: float


def coil_maps(scan: RawScan) -> Complex:
    """Return ESPIRiT's maps of the physical channels, (coils, *scan.shape); zero in the air."""
    with _working_on(scan):
        coils, _ = _coils(scan, None)
        maps = physical_maps(coils, scan._slab())
    arguments.tell(coils.warnings)
    return maps


def fit_psf(
    scan: RawScan,
    *,
    echo: int | None = None,
    maps: ArrayLike | None = None,
    progress: Progress = silent,
) -> Psf:
    """Return the wave that best explains an echo, by AutoPSF. Of several echoes, choose one."""
    with _working_on(scan):
        coils, _ = _coils(scan, maps)
        kspace = _with_wave(scan, scan._echo(echo))
        found = find_encoding(
            kspace, coils, fold_if_on_lattice(kspace, coils, progress), None, progress
        )
    arguments.tell(_warnings(coils, found))
    assert found.fit is not None
    return Psf(found.fit)


def reconstruct(
    scan: RawScan,
    *,
    maps: ArrayLike | None = None,
    psf: Psf | ArrayLike | Sequence[Psf | ArrayLike] | None = None,
    progress: Progress = silent,
) -> Images:
    """Return the complex images, without oversampling, as `waveqsm recon` does.

    `maps` (coils, *scan.shape) takes ESPIRiT's place. `psf` takes AutoPSF's: for each echo, a
    result of `fit_psf` or a trajectory as `Psf.trajectory` describes it.
    """
    with _working_on(scan):
        source, l1_wavelet = scan._scan, scan._protocol.recon.l1_wavelet
        affine, waves = stack_affine(source), () if psf is None else _waves(scan, psf)
        coils, length = (None, None) if maps is None else _coils(scan, maps)
        solve = partial(
            recipe.reconstruct,
            l1_wavelet=l1_wavelet,
            coils=coils,
            waves=waves,
            corrections=corrections_of(scan._protocol),
            progress=progress,
        )
        may_widen = maps is None and scan._protocol.recon.fat_margin
        source, slabs = solve_with_room_for_fat(source, solve, may_widen=may_widen)
        if length is not None:
            slabs[0].echoes[...] /= np.where(length > 0, length, np.inf)
        result = stacked(source, slabs, affine)
    arguments.tell(of_image(result).all_warnings)
    return Images(
        echoes=result.image.echoes,
        affine=affine,
        voxel_size_mm=voxel_size_mm(affine),
        b0_direction=b0_direction(affine),
        te_ms=scan.te_ms,
        b0_t=scan.b0_t,
    )


def wave_problem(
    scan: RawScan,
    *,
    echo: int | None = None,
    maps: ArrayLike | None = None,
    psf: Psf | ArrayLike | None = None,
    progress: Progress = silent,
) -> tuple["Linop", Complex]:
    """Return the SigPy operator A and the samples y of one echo, with y = A image + noise.

    The image has `scan.shape`. y is (lines, virtual coils, samples), whitened and compressed.
    With ESPIRiT's maps, |A| <= 1. `maps` and `psf` are as `reconstruct` takes them.
    """
    from recon.linear_problem import linear_problem  # SigPy takes seconds to import

    with _working_on(scan):
        coils, length = _coils(scan, maps)
        kspace = scan._echo(echo)
        known = None if psf is None else _wave(scan, kspace, psf)
        operator, samples, found = linear_problem(kspace, coils, length, known, progress)
    arguments.tell(_warnings(coils, found))
    return operator, samples


@contextmanager
def _working_on(scan: RawScan) -> Iterator[None]:
    if not isinstance(scan, RawScan):
        raise InputError(f"scan is a {type(scan).__name__}. Give what arrays.read_raw returns.")
    with blame(scan._scan.path, DataError), needing_memory("The reconstruction"):
        yield


def _coils(scan: RawScan, maps: ArrayLike | None) -> tuple[Coils, Float | None]:
    """Return the virtual coils and, for given maps, the length of each voxel's coil vector."""
    if maps is None:
        return calibrate_coils(scan._slab()), None
    shape = scan._echo(0).coil_count, *scan.shape
    return compressed_coils(arguments.maps_array(maps, shape), scan._slab())


def _warnings(coils: Coils, encoding: Encoding) -> tuple[str, ...]:
    said = (*coils.warnings, *encoding.warnings)
    return Findings({unexplained_signal: encoding.unexplained}, said).all_warnings


def _waves(scan: RawScan, psf: Psf | ArrayLike | Sequence[Psf | ArrayLike]) -> list[KnownWave]:
    echoes = scan._slab().echoes
    given: list[Any] = [psf]
    if isinstance(psf, list | tuple) and any(isinstance(p, Psf) or np.ndim(p) == 2 for p in psf):
        given = list(psf)
    if len(given) != len(echoes):
        raise InputError(
            f"psf has {len(given)} wave(s) for {len(echoes)} echo(es). Give one for each."
        )
    return [_wave(scan, kspace, one) for kspace, one in zip(echoes, given, strict=True)]


def _wave(scan: RawScan, kspace: KSpace, psf: Psf | ArrayLike) -> KnownWave:
    samples = _with_wave(scan, kspace).readout.samples
    trajectory = arguments.trajectory(psf.trajectory if isinstance(psf, Psf) else psf, samples)
    return psf._fit if isinstance(psf, Psf) else trajectory


def _with_wave(scan: RawScan, kspace: KSpace) -> KSpace:
    if kspace.wave is None:
        raise InputError(
            f"{scan._scan.path} is described as Cartesian, so it has no PSF. For a wave scan, give "
            "read_raw a protocol with [wave] amplitude_mT_m and cycles."
        )
    return kspace
