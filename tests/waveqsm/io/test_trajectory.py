"""A measured wave's file, and the [wave] keys that go with it or replace it."""

import numpy as np
import pytest

from waveqsm import InputError
from waveqsm.io.protocol import load_protocol, write_protocol
from waveqsm.io.trajectory import read_trajectory

TIMES_S = (np.arange(50) + 0.5) * 2e-6
HEADER = "time_us,k_phase_per_m,k_slice_per_m\n"
CLEAN = HEADER + "".join(f"{t},{t / 4},{-t * t / 1000}\n" for t in range(0, 101, 10))


def read(tmp_path, content):
    (tmp_path / "k.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trajectory(tmp_path / "k.csv", TIMES_S)(TIMES_S)


def protocol(tmp_path, keys):
    (tmp_path / "p.toml").write_text(f"[wave]\n{keys}")
    return load_protocol(tmp_path / "p.toml")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        ("# field camera, 10 µs\n\n" + CLEAN + ",,\n").encode("cp1252"),
        "# " + CLEAN.replace(",", " "),  # as numpy.savetxt writes a header
        CLEAN.replace(",", "\t").upper(),
        CLEAN.replace(",", " , "),
        "k_read_per_m," + CLEAN.strip().replace("\n", "\n7,"),
        CLEAN.replace(",", ";").replace(".", ","),
        "\n".join(",".join(f'"{c}"' for c in line.split(",")[::-1]) for line in CLEAN.split()),
    ],
)
def test_any_spelling_gives_the_same_trajectory(tmp_path, content):
    us = 1e6 * TIMES_S
    np.testing.assert_allclose(read(tmp_path, content), [us / 4, -us * us / 1000], atol=1e-9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "column names"),
        (b"\x93NUMPY\x01\x00", "column names"),
        (CLEAN.removeprefix(HEADER), "column names"),
        (CLEAN.replace("time_us", "time_s"), "column names"),
        (HEADER, "only 0 rows"),
        (CLEAN.replace("2.5,-0.1", "nan,-0.1"), "line 3 does not hold three"),
        (CLEAN.replace("2.5,-0.1", ",-0.1"), "line 3 does not hold three"),
        (CLEAN.replace("\n10,", "\n#VALUE!,"), "line 3 does not hold three"),
        (CLEAN.replace("\n20,", "\n10,"), "does not rise at line 4"),
        (CLEAN[: CLEAN.index("\n90,")], "runs from 0 to 80 us"),
        (HEADER + "".join(f"{t},{t / 1e4},0\n" for t in range(101)), "holds no wave"),
    ],
)
def test_a_faulty_trajectory_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"k\.csv.*{message}"):
        read(tmp_path, content)


def test_the_file_is_looked_for_beside_its_protocol(tmp_path):
    path = protocol(tmp_path, 'trajectory_file = "k.csv"').wave.trajectory_file
    assert path == tmp_path / "k.csv"
    with pytest.raises(InputError, match=r"k\.csv cannot be read"):
        read_trajectory(path, TIMES_S)


def test_keys_for_each_axis_survive_writing(tmp_path):
    first = protocol(tmp_path, "amplitude_mT_m = [9, 0]\ncycles = 15\nphase_deg = [90, 0]")
    write_protocol(tmp_path / "again.toml", first)
    wave = load_protocol(tmp_path / "again.toml").wave
    assert (wave.amplitude_mT_m, wave.phase_deg) == ((9, 0), (90, 0))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('trajectory_file = "k.csv"\ncycles = 7', "Remove cycles"),
        ("cycles = 7", "wave.amplitude_mT_m lacks"),
        *[
            (f"cycles = 7\namplitude_mT_m = {value}", r"wave\.amplitude_mT_m.*not allowed")
            for value in ("[0, 0]", "[4, -4]", "[4]", "[1, 2, 3]", '"high"', "[4, nan]", "true")
        ],
        ("cycles = 7\namplitude_mT_m = 4\nphase_deg = 90", r"wave\.phase_deg.*not allowed"),
    ],
)
def test_faulty_wave_keys_are_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        protocol(tmp_path, keys)
