"""Raw scans from the virtual scanner: a wave scan at 7 T and a Cartesian one at 3 T, each half."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.verdicts.cases import SOUND, Case, Imaged
from waveqsm.io.nifti import read_volume
from waveqsm.model.progress import silent
from waveqsm.model.volume import voxel_size_mm
from waveqsm.phase.grids import resample
from waveqsm.phase.morphology import erode
from waveqsm.pipeline.reconstruction import reconstruct_files
from waveqsm.pipeline.sources import RawFiles
from waveqsm.protocol import Protocol
from waveqsm.simulate.session import simulate_session

Keys = dict[str, Any]

SCANNER: Keys = {"matrix": (64, 54, 54), "coils": 10, "snr": 60, "reference_lines": 20}
SCANS: dict[str, Keys] = {
    "wave": {"acceleration": (3, 2), "repetition_time_ms": 40, "readout_oversampling": 2},
    "cartesian": {
        "field_strength_T": 3,
        "echo_times_ms": (8, 20),
        "acceleration": (2, 2),
        "repetition_time_ms": 40,
        "readout_oversampling": 2,
    },
}
WAVE = {"amplitude_mT_m": 4.0, "cycles": 7}
TURNS_DEG = ((0, 0, 0), (7, -4, 5))  # of the head, in each half
FOREIGN_REFERENCE = "reference from another place"


def faults() -> Iterator[tuple[str, float, Keys]]:
    for snr in (12, 5, 2.5):
        yield "noise", snr, {"snr": snr}
    for coils in (6, 4):
        yield "few coils", coils, {"coils": coils}
    for hz in (2.5, 8, 20):
        yield "breathing", hz, {"subject": {"breathing_hz": hz}}
    for hz in (10, 60):
        yield "drift", hz, {"subject": {"drift_hz": hz}}
    for mm in (2, 8):
        yield "shift", mm, {"subject": {"movement_mm": (0, mm / 2, mm), "movement_at": 0.55}}
    for deg in (2, 5, 12):
        yield "turn", deg, {"subject": {"movement_deg": (deg, 0, deg / 2), "movement_at": 0.5}}
    yield "off-resonance and fat", 1, {"subject": {"off_resonance": True, "fat": True}}
    yield "transmit field", 1, {"subject": {"transmit_field": True}}
    yield "wrong wave", 0.85, {"gradients": {"gain": (0.85, 1.1), "delay_us": (50, -30)}}
    for mm in (10, 30):
        yield FOREIGN_REFERENCE, mm, {}


def protocol_of(scan: str, half: int, changes: Keys) -> Protocol:
    seeded = {"seed": 1 + half, "head_rotations_deg": (TURNS_DEG[half],)}
    keys = {"simulation": SCANNER | SCANS[scan] | seeded | changes}
    return Protocol.model_validate(keys | {"wave": WAVE} if scan == "wave" else keys)


def imaged(scan: str, half: int, changes: Keys, reference_mm: float = 0) -> Imaged:
    protocol = protocol_of(scan, half, changes)
    with tempfile.TemporaryDirectory() as name:
        home = other = Path(name)
        simulate_session(protocol, home)
        if reference_mm:
            moved = protocol_of(scan, half, {"offset_mm": (reference_mm, 0, 0)})
            simulate_session(moved, other := home / "other")
        files = RawFiles(home / "ori-1.dat", other / "ori-1_ref.dat", (), 0)
        result = reconstruct_files(files, protocol, silent)
        truths = [read_volume(home / "truth" / f"{one}.nii.gz") for one in ("chi", "brain")]
    shape, affine = result.image.echoes.shape[1:], result.image.affine
    chi, brain = (resample(one.data, one.affine, shape, affine, order=1) for one in truths)
    return Imaged(result, chi, erode(brain > 0.5, voxel_size_mm(affine), 5))


def cases(half: int) -> Iterator[Case]:
    for scan in SCANS:
        yield Case(f"raw {scan} {half}", SOUND, 0, partial(imaged, scan, half, {}))
    for number, (fault, strength, changes) in enumerate(faults()):
        scan = "wave" if "wave" in fault else list(SCANS)[(number + half) % 2]
        reference_mm = strength if fault == FOREIGN_REFERENCE else 0
        make = partial(imaged, scan, half, changes, reference_mm)
        yield Case(f"raw {scan} {half}", fault, strength, make)
