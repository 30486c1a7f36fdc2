"""Tiny simulated scans for any test.

    scan = simulate_tiny(tmp_path)  # ori-1.dat, with ori-1_ref.dat, protocol.toml and truth/
    simulate_tiny(tmp_path / "vb", software="VB", wave=None, echo_times_ms=(6, 12))

A keyword is a key of the [simulation] table or a field of `waveqsm.simulate.quirks.Quirks`.
The voxels are 7 mm: enough for an image, too coarse for a map. For a map, pass `**MAPPABLE`.
"""

from dataclasses import fields

from waveqsm.protocol import Protocol
from waveqsm.simulate.quirks import Quirks
from waveqsm.simulate.session import simulate_session

WAVE = {"amplitude_mT_m": 2.0, "cycles": 5}
TINY = {
    "matrix": (30, 24, 24),
    "fov_mm": (210, 168, 168),
    "field_strength_T": 3,
    "echo_times_ms": (6,),
    "readout_ms": 4.5,
    "acceleration": (2, 2),
    "reference_lines": 16,
    "coils": 8,
    "snr": 300,
}
MAPPABLE = {"matrix": (70, 56, 56), "echo_times_ms": (16,), "reference_lines": 20, "snr": 100}


def simulate_tiny(folder, *, wave=WAVE, orientations=None, **overrides):
    """Simulate a session in `folder`, and return the path of its first scan."""
    names = {field.name for field in fields(Quirks)}
    quirks = Quirks(**{key: value for key, value in overrides.items() if key in names})
    settings = TINY | {key: value for key, value in overrides.items() if key not in names}
    protocol = Protocol.model_validate({"wave": wave, "simulation": settings})
    simulate_session(protocol, folder, orientations, quirks)
    return folder / ("ori-1.mrd" if settings.get("raw_format") == "mrd" else "ori-1.dat")
