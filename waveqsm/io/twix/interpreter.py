"""The orientation mode of Pulseq's Siemens interpreter, as far as a header shows it."""

from waveqsm.io.kspace.pulseq_axes import PulseqAxes, siemens_pulseq_axes
from waveqsm.io.twix.header import Header
from waveqsm.protocol.sequence import OrientationMode

# The interpreter keeps its switches in sWipMemBlock.alFree, and no public source says which is the
# mode. These entries are common to real scans from VB19 to XA61, one known to be in the default.
_DEFAULT_SWITCHES = {3: 2, 4: 2, 7: 1, 9: 1}


def find_pulseq_axes(header: Header, mode: OrientationMode | None, mapping: str = "") -> PulseqAxes:
    """`mode` is the protocol's, and `mapping` the sequence's definition OrientationMapping."""
    shown: OrientationMode | None = "xyz_in_tra" if _has_default_switches(header) else None
    return siemens_pulseq_axes(header.path.name, mode or shown, mapping)


def _has_default_switches(header: Header) -> bool:
    return all(
        header.number(f"sWipMemBlock.alFree[{index}]") == value
        for index, value in _DEFAULT_SWITCHES.items()
    )
