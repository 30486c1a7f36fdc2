"""Small sequences, and the raw files that the simulator makes of them."""

import re
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pypulseq as pp

from tests.waveqsm.io.twix.files import SMALL, WAVE, Editable, scratch, simulated
from waveqsm.api.export_sequence import export_sequence
from waveqsm.io.protocol import write_protocol
from waveqsm.protocol import Protocol
from waveqsm.protocol.simulation import GradientErrors, SimulationSettings

SCAN = {"echo_times_ms": (5, 9), "bipolar": True, "acceleration": (2, 2)}
ERRORS = GradientErrors(gain=(0.96, 1.03), delay_us=(15, -10))


def new_path(name):
    return Path(tempfile.mkdtemp(dir=scratch())) / name


@cache
def exported(wave=WAVE, **settings):
    protocol = new_path("protocol.toml")
    scan = SimulationSettings(**SMALL | SCAN | settings)
    write_protocol(protocol, Protocol(wave=wave, simulation=scan))
    return export_sequence(protocol, protocol.with_name("ours.seq"))


def played(sequence):
    return simulated(sequence_file=sequence, gradients=ERRORS, offset_mm=(8, 0, -20))


@cache
def two_files(labelled=True):
    """Return an image's sequence, and one with a thicker slab and only projections and an ACS."""

    def part(path, wanted):
        whole, kept = pp.Sequence(), pp.Sequence()
        whole.read(str(path))
        labels = whole.evaluate_labels(evolution="adc")
        window, shot, is_wanted = 0, [], False
        for number in [*whole.block_events, None]:
            block = whole.get_block(number) if number else None
            if block is None or block.rf is not None:
                for events in shot * is_wanted:
                    kept.add_block(*events)
                shot, is_wanted = [], False
            if block is None:
                break
            events = [event for event in (block.rf, block.gx, block.gy, block.gz) if event]
            if block.adc:
                now = {name: int(values[window]) for name, values in labels.items()}
                is_wanted, window = not now["NOISE"] and now["REF"] == wanted, window + 1
                now["REF"] &= now["SET"] == 0
                events += [
                    block.adc,
                    *(pp.make_label(n, "SET", v) for n, v in now.items() if labelled),
                ]
            shot.append([*events, pp.make_delay(block.block_duration)])
        kept.set_definition("FOV", whole.definitions["FOV"])
        kept.write(str(path := new_path("part.seq")), check_timing=False)
        return path

    return part(exported(), 0), part(exported(fov_mm=(216, 180, 220)), 1)


def edited(sequence, *changes):
    """Return a copy without its signature, after some (pattern, replacement) changes."""
    text = sequence.read_text().partition("[SIGNATURE]")[0]
    for pattern, replacement in changes:
        text, count = re.subn(pattern, replacement, text, flags=re.MULTILINE)
        assert count
    (path := new_path("edited.seq")).write_text(text)
    return path


def two_d(*, axes="xyz", order=range(20), slices_mm=(0,), kind="gre", repeats=1, **defined):
    """Return an unlabelled 2D scan of 48 samples by 20 lines, over 216 by 180 mm."""
    read, phase, across = axes
    sequence = pp.Sequence()
    gradient = pp.make_trapezoid(read, flat_area=24 / 0.216, flat_time=2.4e-3)
    adc = pp.make_adc(48, duration=2.4e-3, delay=gradient.rise_time)
    pulse, select, rewind = pp.make_sinc_pulse(
        0.2, duration=1e-3, slice_thickness=5e-3, return_gz=True, use="excitation"
    )
    select.channel = rewind.channel = across
    for shot, (line, slice_mm) in enumerate(
        (n, z) for n in list(order) * repeats for z in slices_mm
    ):
        angle = np.pi * line / 20 * (kind == "radial")
        ky = (line - 10) / 0.18 * (kind != "radial")
        wind = [
            pp.make_trapezoid(read, area=-np.cos(angle) * gradient.area / 2, duration=1e-3),
            pp.make_trapezoid(phase, area=ky - np.sin(angle) * gradient.area / 2, duration=1e-3),
        ]
        pulse.freq_offset = select.amplitude * 1e-3 * slice_mm
        if kind == "epi" and shot:
            sequence.add_block(pp.make_trapezoid(phase, area=1 / 0.18))
        else:
            sequence.add_block(pulse, select)
            sequence.add_block(*wind, rewind)
        if kind == "spin echo":
            sequence.add_block(pp.make_block_pulse(np.pi, duration=1e-3, use="refocusing"))
        sideways = pp.scale_grad(gradient, np.sin(angle))
        sideways.channel = phase
        forward = (-1) ** shot if kind == "epi" else np.cos(angle)
        sequence.add_block(adc, *[pp.scale_grad(gradient, forward), sideways] * (kind != "fid"))
    sizes = dict(zip(axes, (0.216, 0.18, 5e-3), strict=True))
    for key, value in ({"FOV": [sizes[axis] for axis in "xyz"]} | defined).items():
        if value is not None:
            sequence.set_definition(key, value)
    sequence.write(str(path := new_path("two_d.seq")), check_timing=False)
    return path


def recorded(lines):
    """Return a raw file that holds these central lines of the clean scan, just as they come."""
    file = Editable.of(simulated()).keep(160 + np.array(lines)).replace("\\gre", "\\pulseq")
    file.counters["Lin"], file.counters["Par"] = np.arange(len(lines)), 0
    return file.save(new_path("two_d.dat"))
