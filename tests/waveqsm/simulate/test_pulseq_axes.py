"""Whatever sequence the reader accepts is played, and lies where the head does."""

import nibabel
import numpy as np
import pytest

from tests.waveqsm.io.pulseq.sequences import two_d
from tests.waveqsm.io.twix.files import SMALL, coil_images, read, resampled, simulated
from waveqsm.model.errors import InputError
from waveqsm.protocol import Protocol
from waveqsm.simulate.session import simulate_session


def likeness(path):
    """Return each slice's correlation with the truth, as read and mirrored about each axis."""
    truth = nibabel.load(path.parent / "truth" / "magnitude.nii.gz")
    echoes = [slab.echoes[0] for slab in read(path).slabs]
    image = np.dstack([np.linalg.norm(coil_images(echo), axis=0) for echo in echoes])
    head = np.dstack([resampled([truth.get_fdata()], truth.affine, e.grid)[0] for e in echoes])
    mirrored = [np.roll(np.flip(image, axis), 1, axis) for axis in (0, 1)]
    mirrored += [np.flip(image, 2)] * (len(echoes) > 1)
    return [np.corrcoef(one.ravel(), head.ravel())[0, 1] for one in (image, *mirrored)]


@pytest.mark.filterwarnings("ignore:Definition FOV uses")
@pytest.mark.parametrize(
    "options",
    [
        {"axes": "yxz"},
        {"axes": "zyx", "OrientationMapping": "SAG"},
        {"axes": "xzy", "slices_mm": (0, -30, 30)},
        {"axes": "zxy", "OrientationMapping": "COR"},
        {"FOV": None},
        {"FOV": [216, 180, 5]},
        {"FOV": [0.216, 0.15, 5e-3]},
    ],
    ids=["read along y", "sagittal", "slices", "coronal", "no FOV", "mm", "phase oversampling"],
)
def test_a_sequence_lies_where_the_head_does(options):
    path = simulated(sequence_file=two_d(**options), slab_tilt_deg=(20, 25, 30))
    as_read, *mirrored = likeness(path)
    assert as_read > max(mirrored)
    assert as_read > 0.8


@pytest.mark.parametrize(
    ("mapping", "mode", "expected"),
    [("TRA", None, "ARI"), ("TRA", "old_compat", "PRI"), ("SAG", None, "LAI")],
)
def test_x_y_and_z_are_played_where_the_interpreter_puts_them(tmp_path, mapping, mode, expected):
    """The simulator's transverse slab reads to the back, and its sagittal slab to the head."""
    scan = SMALL | {"slab": {"TRA": "transverse", "SAG": "sagittal"}[mapping]}
    sequence = {"file": two_d(OrientationMapping=mapping), "orientation_mode": mode}
    simulate_session(Protocol(sequence=sequence, simulation=scan), tmp_path)
    truth = nibabel.load(tmp_path / "truth" / "brain.nii.gz")
    assert "".join(nibabel.aff2axcodes(truth.affine)) == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kind": "spin echo"}, "spin echoes"),
        ({"kind": "radial"}, "flat readout gradient"),
        ({"OrientationMapping": "OBLIQUE"}, "OrientationMapping 'OBLIQUE'"),
    ],
)
def test_what_cannot_be_played_is_refused_by_name(options, cause):
    with pytest.raises(InputError, match=cause):
        simulated(sequence_file=two_d(**options))
