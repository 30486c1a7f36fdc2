import pytest
from hypothesis import given
from hypothesis import strategies as st

from waveqsm import InputError
from waveqsm.io.protocol import load_protocol, presets, write_protocol
from waveqsm.protocol import Protocol

CLEAN = "[wave]\namplitude_mT_m = 4.0  # ±10 µT\ncycles = 7\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(" ", "\xa0").encode(),
        b"format_version = 1\nwave = {cycles = 7.0, amplitude_mT_m = 4}",
    ],
)
def test_any_editors_spelling_gives_the_same_protocol(tmp_path, content):
    (tmp_path / "p.toml").write_bytes(content)
    wave = load_protocol(tmp_path / "p.toml").wave
    assert (wave.amplitude_mT_m, wave.cycles) == (4, 7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            CLEAN.replace("mT_m", "mt_m"),
            "wave.amplitude_mt_m is unknown. Did you mean amplitude_mT_m",
        ),
        (CLEAN.replace("[wave]", "[waves]"), "Did you mean wave"),
        (CLEAN.replace("[wave]\n", ""), r"belongs under \[wave\]"),
        (CLEAN.replace("cycles = 7\n", ""), "wave.cycles lacks"),
        (CLEAN.replace("4.0", "4,0"), "not valid TOML.*decimal mark"),
        (CLEAN.replace("4.0", "-4"), "greater than 0"),
        (CLEAN.replace("4.0", "nan"), "amplitude_mT_m"),
        (CLEAN.replace("7", "true"), "true and false are not allowed"),
        ("wave = 4", "must be a table"),
        ('[inversion]\nmethod = "nid"', "no method 'nid'"),
        ("format_version = 2", "Upgrade waveqsm"),
        ("\n", "is empty"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(InputError, match=rf"p\.toml.*{message}"):
        load_protocol(tmp_path / "p.toml")


def test_an_unknown_name_lists_the_presets():
    with pytest.raises(InputError, match=r"3t-gre-1mm, 7t-wave-0\.5mm, demo, living"):
        load_protocol("7t")


def test_a_path_is_relative_to_the_protocol(tmp_path):
    (tmp_path / "p.toml").write_text('[phase]\nmask = "masks/brain.nii"')
    assert load_protocol(tmp_path / "p.toml").phase.mask == tmp_path / "masks/brain.nii"


@pytest.mark.parametrize("name", presets())
def test_a_preset_is_read_back_as_it_was_written(tmp_path, name):
    write_protocol(tmp_path / "p.toml", load_protocol(name))
    assert load_protocol(tmp_path / "p.toml") == load_protocol(name)


@given(st.floats(0.01, 100), st.floats(0.5, 30))
def test_numbers_survive_writing_exactly(tmp_path_factory, amplitude, cycles):
    path = tmp_path_factory.mktemp("protocol") / "p.toml"
    path.write_text(f"[wave]\namplitude_mT_m = {amplitude!r}\ncycles = {cycles!r}")
    write_protocol(path, load_protocol(path))
    wave = load_protocol(path).wave
    assert (wave.amplitude_mT_m, wave.cycles) == (amplitude, cycles)


def test_only_none_leaves_a_key_as_it_is():
    protocol = Protocol().replacing("phase", flip_sign=True).replacing("recon", l1_wavelet=0.1)
    assert protocol.replacing("phase", flip_sign=None).phase.flip_sign is True
    assert protocol.replacing("phase", flip_sign=False).phase.flip_sign is False
    assert protocol.replacing("recon", l1_wavelet=0).recon.l1_wavelet == 0
