from waveqsm.io.derivative import Names
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.inputs import find_subjects
from waveqsm.pipeline.plan import plan
from waveqsm.protocol import Protocol


class LaterProtocol(Protocol):
    later_table: dict[str, int] | None = None


def test_a_table_that_the_reconstruction_does_not_read_stays_out_of_its_key(scans, tmp_path):
    def image_key(protocol):
        folder = Folder(tmp_path, lambda *step: None)
        (subject,) = find_subjects([scans / "ori-1.dat"], protocol, folder)
        planned = plan(subject, Names(tmp_path, "sub-01"), [1], folder.work, to_map=False)
        return planned.outputs.needs[0].path

    wave = {"amplitude_mT_m": 2.0, "cycles": 5}
    key = image_key(Protocol(wave=wave))
    assert image_key(LaterProtocol(wave=wave, later_table={"key": 1})) == key
    assert image_key(Protocol(wave=wave, recon={"l1_wavelet": 0.1})) != key
