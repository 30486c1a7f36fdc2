"""MRD files that cannot be reconstructed, and HDF5 files that are no scans."""

import shutil

import h5py
import numpy as np
import pytest

import waveqsm
from tests.waveqsm.io.mrd.files import Editable, twin
from tests.waveqsm.io.twix.files import all_samples, first_echo
from waveqsm.io import mrd_extra
from waveqsm.io.raw import open_raw
from waveqsm.model.errors import InputError
from waveqsm.model.progress import silent
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.inputs import find_subjects
from waveqsm.protocol import Protocol
from waveqsm.site.inbox import Inbox


def with_field(name, value, lines=slice(-1, None)):
    def edit(file):
        file.head[name][lines] = value
        return file

    return edit


FAULTS = {
    "ends after": lambda file: file.keep(slice(-50)),
    "1 of 2 echoes": lambda file: file.spell(r"(<contrast>.*?<maximum>)0", r"\g<1>1"),
    "no image lines": lambda file: file.keep(slice(8)),
    "radial data": lambda file: file.spell(">cartesian<", ">radial<"),
    "spin-echo data": lambda file: file.spell("<sequence_type>gre", "<sequence_type>TSE"),
    "is a Pulseq scan": lambda file: file.spell("<sequence_type>gre", "<sequence_type>pulseq"),
    "not XML": lambda file: file.spell("</encoding>", ""),
    "DOCTYPE": lambda file: file.spell("<ismrmrdHeader", r"<!DOCTYPE a>\g<0>"),
    "matrixSize/y": lambda file: file.spell("<y>24<", "<y>60000<"),
    "H1resonanceFrequency_Hz": lambda file: file.spell(r"_Hz>\d+", "_Hz>0"),
    "not finite": lambda file: file.change("data", lambda samples: samples * np.nan),
    "is damaged": lambda file: file.change("data", lambda samples: samples[1:]),
    "evenly sampled": lambda file: file.change("traj", lambda k: k**3),
    "cannot have been played": with_field("sample_time_us", 0.05, slice(None)),
    "moves or turns": with_field("position", (50, 0, 0)),
    "valid position": with_field("read_dir", np.nan),
    "more than 256 coils": with_field("active_channels", 300),
    "differ in number_of_samples": with_field("number_of_samples", 12),
    "raw data correction": with_field("flags", 1 << 28),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named_with_its_file(tmp_path, cause):
    path = FAULTS[cause](Editable(twin("mrd"))).save(tmp_path / "bad.mrd")
    with pytest.raises(InputError, match=rf"bad\.mrd.*{cause}"):
        all_samples(first_echo(path))


@pytest.mark.parametrize(("size", "cause"), [(0, "no MRD file"), (-5000, "truncated")])
def test_a_partial_copy_is_refused_and_not_passed_over(tmp_path, size, cause):
    (tmp_path / "bad.h5").write_bytes(twin("mrd").read_bytes()[:size])
    with pytest.raises(InputError, match=cause):
        waveqsm.run([tmp_path], output=tmp_path / "out")


def test_the_log_learns_the_patient_of_a_file_that_is_refused(tmp_path):
    path = FAULTS["radial data"](Editable(twin("mrd"))).save(tmp_path / "Phantom.mrd")
    log = Folder(tmp_path / "out", silent).log
    with pytest.raises(InputError) as refusal:
        log.open_raw(path)
    assert log.redacted(str(refusal.value)).startswith("***.mrd")


def test_other_hdf5_files_in_a_folder_are_no_scans(tmp_path):
    scan = shutil.copyfile(twin("mrd"), tmp_path / "scan.h5")
    with h5py.File(tmp_path / "image-0123.h5", "w") as file:
        file["image/data"] = np.ones(3)
    folder = Folder(tmp_path / "out", silent)
    (subject,) = find_subjects([tmp_path], Protocol(), folder)
    assert [source.path for source in subject.sources] == [scan]
    inbox = Inbox(tmp_path, 0, folder.log)
    inbox.look()
    assert list(inbox.files) == [header.path for header in inbox.headers] == [scan]
    with pytest.raises(InputError, match="no group with MRD's"):
        open_raw(tmp_path / "image-0123.h5")


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    path = twin("mrd")
    monkeypatch.setattr(mrd_extra, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install '\.\[mrd\]'"):
        open_raw(path)
