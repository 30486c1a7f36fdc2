"""The door to raw data: how often a file is read, and what a second format has to provide."""

import shutil
from collections import Counter
from dataclasses import dataclass

import nibabel
import numpy as np
import pytest

import waveqsm
from recon.kspace import Readout
from tests.waveqsm.io.twix.files import first_echo, reference_of, simulated
from waveqsm.io import raw
from waveqsm.io.kspace.channels import Channels
from waveqsm.io.kspace.layout import Encoded, EncodedSlab, ScanLayout, TablePosition
from waveqsm.io.kspace.placement import Placement
from waveqsm.io.kspace.reader import FileDetails
from waveqsm.io.twix import measurements
from waveqsm.io.twix import open as twix_open
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity
from waveqsm.model.progress import silent
from waveqsm.model.scan import ScanHeader
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.inputs import find_subjects
from waveqsm.protocol import Protocol


def test_planning_reads_each_files_header_and_line_index_once(tmp_path, monkeypatch):
    scan = simulated()
    headers, indices = Counter(), Counter()
    parse, index = measurements.Header, twix_open.index_lines

    def counted_parse(path, text):
        headers[path.name, text] += 1  # a file has a header for each of its measurements
        return parse(path, text)

    def counted_index(measurement):
        indices[measurement.path.name] += 1
        return index(measurement)

    monkeypatch.setattr(measurements, "Header", counted_parse)
    monkeypatch.setattr(twix_open, "index_lines", counted_index)
    (subject,) = find_subjects([scan], Protocol(), Folder(tmp_path, silent))
    assert subject.sources[0].files.reference == reference_of(scan)
    assert indices == {"ori-1.dat": 1, "ori-1_ref.dat": 1}
    assert set(headers.values()) == {1}


def test_the_log_learns_the_patient_of_a_file_that_is_refused(tmp_path):
    name = raw.read_identity(simulated()).patient_name.split("^")[0]
    path = tmp_path / f"{name}.dat"
    path.write_bytes(simulated().read_bytes()[:-5000])
    log = Folder(tmp_path / "out", silent).log
    with pytest.raises(InputError, match="truncated") as refusal:
        log.open_raw(path)
    assert log.redacted(str(refusal.value)).startswith("***.dat")


@dataclass
class ArraySamples:
    path: object
    values: np.ndarray
    coils: Channels
    backward: np.ndarray
    has_image_lines = True
    table = TablePosition((0, 0, 0))
    times_s = None

    def read(self, rows):
        return self.values[rows]


class NumpyFile(raw.RawFile):
    """A format that has nothing of twix: lines and their places in a .npz file."""

    format_name = "NumPy"

    @staticmethod
    def read_identity(path):
        return Identity()

    def header(self):
        return ScanHeader(self.path, "gre", 1, Identity())

    def details(self):
        return FileDetails("gre", "none")

    def field_strength_t(self):
        return 3.0

    def noise(self, layout, coils):
        return None

    def _header_wave(self, pointers, readout):
        return None

    def _layout(self, settings, as_reference):
        with np.load(self.path) as file:
            values, steps, shape = file["values"], file["steps"], tuple(file["shape"].tolist())
        lines, coils, count = values.shape
        channels = Channels(tuple(range(coils)), (), np.ones(coils, np.float32))
        samples = ArraySamples(self.path, values, channels, np.zeros(lines, bool))
        grid = Placement(np.eye(3), np.zeros(3)).grid(shape, (216, 180, 176))
        echo = Encoded(samples, steps, grid, Readout(count, count // 2, count, 1e-5))
        return ScanLayout(((EncodedSlab((echo,), None),),), shape, (3e-3,))


def test_a_second_format_is_one_reader_and_one_entry(tmp_path, monkeypatch):
    monkeypatch.setitem(raw.READERS, ".npz", NumpyFile)
    twix = shutil.copy(simulated(), tmp_path / "alone.dat")
    echo = first_echo(twix)
    values = echo.read(np.arange(len(echo.lines)))
    np.savez(
        path := tmp_path / "scan.npz",
        values=np.concatenate([0.5 * values, 1.5 * values]),  # two averages
        steps=np.concatenate([echo.lines, echo.lines]),
        shape=echo.grid.shape,
    )
    described = waveqsm.info(path)
    assert (described.averages, described.lines) == (2, len(echo.lines))
    (scan,) = raw.read_scans(path, protocol=Protocol())
    averaged = scan.slabs[0].echoes[0].read(np.arange(len(echo.lines)))
    np.testing.assert_allclose(averaged, values, rtol=1e-5)
    (magnitude,) = waveqsm.reconstruct(path, output=tmp_path / "out").magnitudes
    assert sorted(nibabel.load(magnitude).shape) == sorted(echo.grid.shape)
