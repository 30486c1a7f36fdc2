"""The labels of a sequence: the counters and flags that it sets for each ADC window."""

from collections import defaultdict

import numpy as np

from waveqsm.io.pulseq.seq_file import ADC, EXTENSION, SeqFile, damaged
from waveqsm.model.dtypes import Index

Change = tuple[str, int, bool]  # label, value, and whether the value is added rather than set


def evaluate_labels(source: SeqFile) -> dict[str, Index]:
    """Return each label that the sequence uses, with its value at each ADC window."""
    try:
        chains = _chains(source)
        state: dict[str, int] = {name: 0 for chain in chains.values() for name, _, _ in chain}
        history = []
        for extension, adc in source.blocks[:, [EXTENSION, ADC]].tolist():
            for name, value, added in chains[extension]:
                state[name] = value + added * state[name]
            if adc:
                history.append(list(state.values()))
        return dict(zip(state, np.array(history, np.intp).T, strict=True))
    except (ValueError, LookupError, OverflowError) as error:
        raise damaged(source.path, "its extensions do not fit its blocks") from error


def has_extension(source: SeqFile, name: str) -> bool:
    return any(heading.startswith(f"extension {name} ") for heading in source.sections)


def _chains(source: SeqFile) -> dict[int, list[Change]]:
    """Follow each block's linked list of extensions, and keep those that are labels."""
    changes: dict[int, dict[int, Change]] = defaultdict(dict)
    for heading, lines in source.sections.items():
        if heading.startswith(("extension LABELSET ", "extension LABELINC ")):
            for number, value, name in map(str.split, lines):
                change = (name, int(value), "LABELINC" in heading)
                changes[int(heading.split()[2])][int(number)] = change
    rows = (map(int, line.split()) for line in source.sections.get("[EXTENSIONS]", []))
    links = {number: (kind, entry, following) for number, kind, entry, following in rows}

    chains = {}
    for first in np.unique(source.blocks[:, EXTENSION]).tolist():
        chain, link = [], first
        for _ in range(256):
            if link == 0:
                break
            kind, entry, link = links[link]
            chain += [changes[kind][entry]] if kind in changes else []
        else:
            raise ValueError("the list never ends")
        chains[first] = sorted(chain, key=lambda change: change[2])  # all are set, then added to
    return chains
