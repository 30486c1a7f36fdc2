"""A protocol's g-factors, from the simulator's head and coils and without simulating a scan."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import lcm

import numpy as np

from recon.calibration.support import support_depth_mm
from recon.coils import Coils
from recon.gfactor import g_factor
from recon.kspace import Grid, Readout
from recon.lattice import Lattice, find_lattice
from waveqsm.model.dtypes import Double
from waveqsm.model.progress import Progress
from waveqsm.model.volume import Mask, Volume
from waveqsm.protocol import Protocol
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.protocol.wave import WaveSettings
from waveqsm.simulate.coils import head_array
from waveqsm.simulate.gradients import nominal_waveform
from waveqsm.simulate.plan import FineGrid
from waveqsm.simulate.product import imaging_slab
from waveqsm.simulate.sampling import all_lines, on_lattice
from waveqsm.simulate.scene import Subject, own_subject, phantom_subject
from waveqsm.simulate.session import head_poses

SPACING_MM = 4.0  # of the rows for which g is computed


class UnsuitableProtocol(ValueError):
    """The protocol has no g-factor map. The text gives the cause and the remedy."""


@dataclass(frozen=True, eq=False)
class Comparison:
    maps: Mapping[str, Volume]  # by the scheme's name
    brain: Mask
    notes: tuple[str, ...]


def compare_schemes(protocol: Protocol, progress: Progress) -> Comparison:
    settings = protocol.simulation or SimulationSettings()
    if settings.variable_density or settings.sequence_file:
        raise UnsuitableProtocol(
            "g-factor maps need a lattice, which variable_density and sequence_file replace. "
            "Remove them, and describe the scan with acceleration, caipi_shift and [wave]."
        )
    if protocol.wave and protocol.wave.trajectory_file:
        raise UnsuitableProtocol(
            "g-factor maps need a wave of whole cycles, which a trajectory_file does not give. "
            "Describe the wave with amplitude_mT_m and cycles."
        )
    caipi, plain = (
        caipi_lattice(settings.acceleration, settings.caipi_shift),
        Lattice(*settings.acceleration, shear=0),
    )
    grid = _coarse_grid(settings)
    length = settings.readout_oversampling * grid.shape[0]
    readout = Readout(length, length // 2, length, 1e-3 * settings.readout_ms / length)
    coils, brain = _head_in_coils(settings, grid)

    schemes: dict[str, tuple[Lattice, Double | None]] = {}
    if protocol.wave:
        schemes["Wave-CAIPI"] = caipi, _psf(protocol.wave, readout)
    if caipi != plain:
        schemes["2D-CAIPI"] = caipi, None
    schemes["SENSE"] = plain, None

    def map_of(name: str) -> Volume:
        def named(step: str, done: int, total: int) -> None:
            progress(f"{step} of {name}", done, total)

        return Volume(g_factor(coils, grid, readout, *schemes[name], named), grid.affine)

    notes = tuple(_notes(protocol, settings, grid))
    return Comparison({name: map_of(name) for name in schemes}, brain, notes)


def caipi_lattice(acceleration: tuple[int, int], caipi_shift: int) -> Lattice:
    """Return the lattice of a protocol's Ry, Rz and shift."""
    lines = all_lines((129, 129))
    lattice = find_lattice(lines[on_lattice(lines, acceleration, caipi_shift)])
    if lattice is None:
        raise UnsuitableProtocol("its CAIPI pattern is too long to unfold. Lower the acceleration.")
    return lattice


def _coarse_grid(settings: SimulationSettings) -> Grid:
    """Return the protocol's field of view, with few rows that still alias onto each other."""
    (ry, rz), caipi = (
        settings.acceleration,
        caipi_lattice(settings.acceleration, settings.caipi_shift),
    )
    periods = map(lcm, caipi.padded((1, 1)), (ry, rz))
    wanted = np.minimum(settings.matrix, np.divide(settings.fov_mm, SPACING_MM))[1:]
    ny, nz = (p * max(round(n / p), 1) for n, p in zip(wanted, periods, strict=True))
    shape = settings.matrix[0], ny, nz
    return Grid(shape, imaging_slab(settings).affine(shape))


def _head_in_coils(settings: SimulationSettings, grid: Grid) -> tuple[Coils, Mask]:
    """Return the true, whitened coils with the head as their support, and the brain."""
    subject: Subject = phantom_subject
    if settings.chi_file and settings.magnitude_file:
        subject = own_subject(settings.chi_file, settings.magnitude_file)
    spins = FineGrid(imaging_slab(settings), grid.shape, grid.shape)
    tissues, _ = subject(spins, head_poses(settings, 1)[0])
    if not tissues.brain.any():
        raise UnsuitableProtocol("the brain lies outside the field of view. Check fov_mm.")
    array = head_array(settings.coils, settings.field_strength_T, settings.offset_mm, settings.seed)
    whitening = np.linalg.inv(np.linalg.cholesky(array.noise_covariance))
    maps = np.moveaxis(array.sensitivities(grid.shape, grid.affine), 0, -1) @ whitening.T
    depth_mm = support_depth_mm(tissues.magnitude, grid.voxel_size_mm)
    coils = Coils(whitening, maps, depth_mm, np.eye(4), grid.shape, whitened=True)
    return coils, tissues.brain & coils.support()


def _whole_cycles(wave: WaveSettings) -> int:
    return max(round(wave.cycles or 1), 1)


def _psf(wave: WaveSettings, readout: Readout) -> Double:
    waveform = nominal_waveform(
        wave.model_copy(update={"cycles": _whole_cycles(wave)}), readout.times_s
    )
    return np.vstack([waveform(readout.times_s), np.zeros(readout.samples)])


def _notes(protocol: Protocol, settings: SimulationSettings, grid: Grid) -> Iterator[str]:
    if grid.shape != settings.matrix:
        _, dy, dz = grid.voxel_size_mm
        yield f"g is computed for readout rows {dy:.1f} x {dz:.1f} mm apart."
    if protocol.wave and protocol.wave.cycles != _whole_cycles(protocol.wave):
        yield f"The wave's cycles are rounded to {_whole_cycles(protocol.wave)}."
    if settings.elliptical or min(settings.partial_fourier) < 1:
        yield "Partial Fourier and elliptical scanning are left out: g is that of the lattice."
