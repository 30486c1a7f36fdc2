"""The gradients, pulses and ADC windows of a sequence, as PyPulseq decodes them."""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from waveqsm.io.pulseq.seq_file import ADC, DURATION, GRADIENTS, RF, SeqFile, damaged
from waveqsm.model.dtypes import Double, Index
from waveqsm.model.errors import InputError

_MAX_EXCITATION_DEG = 120  # a stronger pulse refocuses

_TABLES = ("[RF]", "[GRADIENTS]", "[TRAP]", "[ADC]", "[DELAYS]", "[SHAPES]")
_RASTERS = (
    "AdcRasterTime",
    "BlockDurationRaster",
    "GradientRasterTime",
    "RadiofrequencyRasterTime",
)


@dataclass(frozen=True, eq=False)
class Gradient:
    """A waveform that runs straight from corner to corner, and is zero outside them."""

    times_s: Double  # from the start of its block
    hz_per_m: Double

    def at(self, times_s: Double | float) -> Double:
        return np.asarray(np.interp(times_s, self.times_s, self.hz_per_m, left=0, right=0))

    def area(self, until_s: Double | float) -> Double:
        """Return the integral from the start of the block, in cycles a metre."""
        t, g = self.times_s, self.hz_per_m
        at_corners = np.concatenate([[0], np.cumsum(np.diff(t) * (g[1:] + g[:-1]) / 2)])
        until = np.clip(until_s, t[0], t[-1])
        last = np.searchsorted(t, until, side="right") - 1
        return np.asarray(at_corners[last] + (until - t[last]) * (g[last] + self.at(until)) / 2)


@dataclass(frozen=True)
class Pulse:
    centre_s: float  # from the start of its block
    frequency_hz: float
    refocuses: bool


@dataclass(frozen=True)
class Adc:
    samples: int
    dwell_s: float
    delay_s: float

    @property
    def times_s(self) -> Double:
        """A sample belongs to the middle of its dwell time."""
        return self.delay_s + (np.arange(self.samples, dtype=np.float64) + 0.5) * self.dwell_s


@dataclass(frozen=True, eq=False)
class Events:
    """Each event by its number in the table of blocks."""

    durations_s: Double  # of every block
    gradients: dict[int, Gradient]
    pulses: dict[int, Pulse]
    adcs: dict[int, Adc]


def decode_events(source: SeqFile) -> Events:
    # From 1.4 on a block states its duration, so one block for each event is enough.
    timed = _version(source) in ("1.4", "1.5")
    rows = _first_uses(source.blocks) if timed else np.arange(len(source.blocks))
    try:
        with warnings.catch_warnings(action="ignore"):
            sequence = load_blocks(source, rows)
            durations_s = np.array(list(sequence.block_durations.values()))
            if timed:
                durations_s = source.blocks[:, DURATION] * sequence.block_duration_raster
            events = _collect(sequence, source.blocks[rows], durations_s)
    except Exception as error:  # PyPulseq raises every kind on a malformed file
        raise damaged(source.path, f"PyPulseq cannot read it ({error!r:.80})") from error
    if not _is_physical(events):
        raise damaged(source.path, "it holds times or amplitudes that no scanner could play")
    return events


def load_blocks(source: SeqFile, rows: Index) -> Any:
    """Return these blocks as a PyPulseq sequence, which keeps only the rasters' definitions."""
    import pypulseq

    sequence = pypulseq.Sequence(use_block_cache=False)
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / "plain.seq"
        plain.write_text(_plain_text(source, rows, _version(source)), "ascii", errors="replace")
        sequence.read(str(plain), detect_rf_use=False, remove_duplicates=False)
    return sequence


def _version(source: SeqFile) -> str:
    version = ".".join(source.value("[VERSION]", part) for part in ("major", "minor"))
    if version not in ("1.2", "1.3", "1.4", "1.5"):
        raise InputError(
            f"{source.path} is in Pulseq format {version[:20]}, and 1.2 to 1.5 are read. "
            "Write the sequence in one of those."
        )
    return version


def _first_uses(blocks: Index) -> Index:
    uses = [np.unique(column, return_index=True)[1] for column in blocks[:, RF : ADC + 1].T]
    return np.unique(np.concatenate(uses))


def _plain_text(source: SeqFile, rows: Index, version: str) -> str:
    """Return these blocks without their extensions, spaced in the one way that PyPulseq reads."""
    table = source.blocks[rows] * [0, 1, 1, 1, 1, 1, 1, 0]
    table[:, 0] = 1 + np.arange(len(rows))
    definitions = [f"{key} {value[0]}" for key in _RASTERS if len(value := source.definition(key))]
    sections = {
        "[VERSION]": ["major 1", f"minor {version[2:]}", "revision 0"],
        "[DEFINITIONS]": definitions,
        "[BLOCKS]": [" ".join(map(str, row[: 7 + (version != "1.2")])) for row in table.tolist()],
        **{heading: source.sections.get(heading, []) for heading in _TABLES},
    }
    text = "".join("\n".join([name, *lines, "\n"]) for name, lines in sections.items() if lines)
    return text.replace("\nshape_id", "\n\nshape_id")


def _collect(sequence: Any, blocks: Index, durations_s: Double) -> Events:
    events = Events(durations_s, {0: Gradient(np.array([0.0, 1.0]), np.zeros(2))}, {}, {})
    for row in _first_uses(blocks).tolist():
        block, numbers = sequence.get_block(row + 1), blocks[row].tolist()
        for number, played in zip(numbers[GRADIENTS], (block.gx, block.gy, block.gz), strict=True):
            if number:
                events.gradients[number] = _gradient(played)
        if numbers[RF]:
            events.pulses[numbers[RF]] = _pulse(block.rf)
        if adc := block.adc:
            events.adcs[numbers[ADC]] = Adc(adc.num_samples, float(adc.dwell), float(adc.delay))
    return events


def _gradient(played: Any) -> Gradient:
    if played.type == "trap":
        times = np.cumsum([played.delay, played.rise_time, played.flat_time, played.fall_time])
        return Gradient(times, played.amplitude * np.array([0.0, 1, 1, 0]))
    if played.time_id > 0:
        return Gradient(played.delay + played.tt, played.waveform)
    # Samples on the raster lie at the middle of their steps. Holding the ends keeps the area.
    times = played.delay + np.concatenate([[0], played.tt, [played.shape_dur]])
    return Gradient(times, np.pad(played.waveform, 1, mode="edge"))


def _pulse(rf: Any) -> Pulse:
    """Before format 1.5 a file does not say what a pulse is for, and its flip angle must."""
    flip_deg = 360 * abs(np.trapezoid(rf.signal, rf.t))
    refocuses = rf.use == "refocusing" or (rf.use == "undefined" and flip_deg > _MAX_EXCITATION_DEG)
    return Pulse(float(rf.delay + rf.center), float(rf.freq_offset), bool(refocuses))


def _is_physical(events: Events) -> bool:
    times = [
        events.durations_s,
        *(np.diff(g.times_s, prepend=0) for g in events.gradients.values()),
    ]
    times += [np.array([a.dwell_s - 1e-8, a.delay_s]) for a in events.adcs.values()]
    times += [np.array([p.centre_s]) for p in events.pulses.values()]
    rates = [g.hz_per_m for g in events.gradients.values()]
    rates += [np.array([p.frequency_hz]) for p in events.pulses.values()]
    spans = np.concatenate(times)
    return bool(
        np.all((spans > -1e-9) & (spans < 1e4)) and np.abs(np.concatenate(rates)).max() < 1e9
    )
