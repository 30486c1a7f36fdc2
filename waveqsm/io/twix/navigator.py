"""The phase-stabilisation or navigator lines of a product sequence."""

import numpy as np

from waveqsm.io.kspace.layout import MIN_NAVIGATOR_LINES
from waveqsm.io.twix.coils import find_coils
from waveqsm.io.twix.lines import Lines
from waveqsm.io.twix.samples import TwixSamples

_KINDS = ("PHASESTABSCAN", "noname60", "PHASCOR")  # the second marks FID navigators


def navigator(lines: Lines, slice_number: int) -> TwixSamples | None:
    """Return a slice's lines of the first kind that recurs, of one echo, direction and size."""
    for kind in _KINDS:
        chosen = lines[lines.flagged(kind) & (lines.counter("Sli") == slice_number)]
        sizes = chosen.field("SamplesInScan"), chosen.field("UsedChannels")
        traits = np.column_stack([chosen.counter("Eco"), chosen.flagged("REFLECT"), *sizes])
        chosen = chosen[(traits == traits[-1:]).all(axis=1)]
        if len(chosen) >= MIN_NAVIGATOR_LINES:
            return TwixSamples.of(chosen, find_coils(chosen))
    return None
