"""What the interpreter writes in a raw file: counters from the labels, and placeholders."""

from waveqsm.io.twix_writer import Counters, Flag
from waveqsm.simulate.geometry import SlabGeometry
from waveqsm.simulate.header import Parameters, slice_parameters
from waveqsm.simulate.plan import Event
from waveqsm.simulate.pulseq_windows import Windows

# The interpreter's options in every real file at hand. Those of its old mode are not known.
USUAL_OPTIONS = {f"sWipMemBlock.alFree[{n}]": v for n, v in {3: 2, 4: 2, 7: 1, 9: 1}.items()}
COUNTER_LABELS = ("LIN", "AVG", "SLC", "PAR", "ECO", "PHS", "REP", "SET", "SEG")
FLAG_LABELS = {
    "REF": Flag.REFERENCE,
    "IMA": Flag.REFERENCE_AND_IMAGE,
    "NAV": Flag.PHASE_CORRECTION,
    "REV": Flag.REFLECT,
    "NOISE": Flag.NOISE,
}


def event(windows: Windows, window: int, block: int, row: int) -> Event:
    """Without labels, the line counter counts the readouts."""
    counters = Counters(*(windows.label(name, window) % 65536 for name in COUNTER_LABELS))
    if "LIN" not in windows.labels:
        counters = counters._replace(line=window % 65536)
    flags = sum(flag for name, flag in FLAG_LABELS.items() if windows.label(name, window))
    line, partition = (
        int(windows.definitions.get(f"kSpaceCenter{name}", 0)) for name in ("Line", "Partition")
    )
    centre = (int(windows.samples[window]) // 2, line, partition)
    return Event(block, row, Flag.ONLINE | flags, counters, centre, windows.start_s[window])


def placeholders(stated: SlabGeometry, stored_as: str, is_old_mode: bool) -> Parameters:
    """Return what the interpreter's own protocol says, whatever it plays."""
    return {
        "tSequenceFileName": "%CustomerSeq%\\pulseq",
        "sWipMemBlock.tFree": stored_as,
        **({} if is_old_mode else USUAL_OPTIONS),
        "sRXSPEC.alDwellTime[0]": 10000,
        "alTR[0]": 100000,
        "lContrasts": 1,
        "alTE[0]": 10000,
        "sKSpace.ucDimension": 4,
        "sKSpace.ucTrajectory": 1,
        "sKSpace.lBaseResolution": 64,
        "sKSpace.lPhaseEncodingLines": 64,
        "sKSpace.lPartitions": 1,
        **slice_parameters(stated, 1),
    }
