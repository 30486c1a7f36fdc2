"""Small simulated raw files, ways to edit their bytes, and the plain FFT that images them."""

import atexit
import shutil
import struct
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates

from waveqsm.io.raw import read_scans
from waveqsm.io.twix.lines import index_lines
from waveqsm.io.twix.mdh import LINE_HEADER, flag_mask
from waveqsm.io.twix.measurements import find_measurements
from waveqsm.protocol import Protocol
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.protocol.wave import WaveSettings
from waveqsm.simulate.quirks import Quirks
from waveqsm.simulate.session import simulate_session

PLAIN = Quirks()
WAVE = WaveSettings(amplitude_mT_m=3, cycles=5)
SMALL = {
    "matrix": (24, 20, 16),
    "fov_mm": (216, 180, 176),
    "field_strength_T": 1.5,
    "echo_times_ms": (3,),
    "readout_ms": 2.4,
    "readout_oversampling": 2,
    "acceleration": (1, 1),
    "reference_lines": 12,
    "coils": 4,
    "snr": 1e4,
}


@cache
def scratch():
    folder = Path(tempfile.mkdtemp(prefix="waveqsm-test-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def simulated(quirks=PLAIN, wave=None, **settings):
    """Return ori-1.dat of a session. Its reference, protocol and truth lie beside it."""
    folder = Path(tempfile.mkdtemp(dir=scratch()))
    protocol = Protocol(wave=wave, simulation=SimulationSettings(**SMALL | settings))
    simulate_session(protocol, folder, quirks=quirks)
    return folder / "ori-1.dat"


def reference_of(path):
    return path.with_name(f"{path.stem}_ref.dat")


def read(path, *, reference=None, sequence=None, settings=None, **tables):
    protocol = Protocol(sequence=settings or {}, **tables)
    (scan,) = read_scans(path, reference=reference, sequence=sequence, protocol=protocol)
    return scan


def first_echo(path, **options):
    return read(path, **options).slabs[0].echoes[0]


def all_samples(kspace):
    return kspace.read(np.arange(len(kspace.lines)))


def coil_images(kspace):
    """Return (coil, read, phase, slice), by the forward FFT with missing samples as zeros."""
    readout, (columns, rows, partitions) = kspace.readout, kspace.grid.shape
    full = np.zeros((rows, partitions, kspace.coil_count, readout.length), complex)
    ky, kz = kspace.lines.T
    full[ky, kz, :, : readout.samples] = all_samples(kspace)
    full = np.roll(full, -readout.centre, axis=3).transpose(2, 3, 0, 1)
    images = np.fft.fftshift(np.fft.fftn(full, axes=(1, 2, 3)), axes=(1, 2, 3))
    start = readout.length // 2 - columns // 2
    return images[:, start : start + columns]


def resampled(images, affine, grid):
    """Return (coil, ...) images at the voxels of another grid."""
    matrix = np.linalg.inv(affine) @ grid.affine
    places = np.tensordot(matrix[:3, :3], np.indices(grid.shape), 1)
    places += matrix[:3, 3, None, None, None]
    return np.array([map_coordinates(image, places, mode="grid-constant") for image in images])


def error(found, expected):
    """Return the relative error, after the one real factor that fits best."""
    scale = np.vdot(found, expected).real / np.vdot(found, found).real
    return np.linalg.norm(abs(scale) * found - expected) / np.linalg.norm(expected)


@dataclass
class Editable:
    """The last measurement of a VD, VE or XA file whose lines have one size."""

    before: bytearray
    text: bytes
    lines: np.ndarray
    end: bytes

    @classmethod
    def of(cls, path):
        measurement = find_measurements(path)[-1]
        index, raw = index_lines(measurement), path.read_bytes()
        coils, samples = index.field("UsedChannels")[0], index.field("SamplesInScan")[0]
        channel = [("start", "V24"), ("id", "<u2"), ("end", "V6"), ("data", "<c8", (samples,))]
        line = np.dtype([("header", LINE_HEADER), ("channels", channel, (coils,))])
        lines = np.frombuffer(raw, line, len(index), measurement.start).copy()
        start = measurement.start - len(measurement.header.source) - 4
        end = raw[measurement.start + lines.nbytes :]
        return cls(bytearray(raw[:start]), raw[start + 4 : measurement.start], lines, end)

    @property
    def headers(self):
        return self.lines["header"]

    @property
    def counters(self):
        return self.headers["Counter"]

    @property
    def samples(self):
        return self.lines["channels"]["data"]

    def flag(self, name, rows=slice(None)):
        self.headers["EvalInfoMask"][rows] |= flag_mask(name)
        return self

    def keep(self, rows):
        self.lines = self.lines[rows]
        return self

    def entries(self, values):
        """Set entries of MeasYaps."""
        added = "".join(f"{key} = {value}\n" for key, value in values.items())
        return self.replace("### ASCCONV END", added + "### ASCCONV END")

    def parameters(self, values):
        """Set XProtocol parameters."""
        added = "".join(f'<ParamString."{key}"> {{ {value} }}\n' for key, value in values.items())
        return self.replace("<XProtocol> {", "<XProtocol> {\n" + added)

    def replace(self, old, new):
        assert old.encode() in self.text
        self.text = self.text.replace(old.encode(), new.encode())
        return self

    def save(self, path):
        body = struct.pack("<I", len(self.text) + 4) + self.text + self.lines.tobytes() + self.end
        (count,) = struct.unpack_from("<I", self.before, 4)
        struct.pack_into("<Q", self.before, 24 + 152 * (count - 1), len(body))
        path.write_bytes(self.before + body)
        return path
