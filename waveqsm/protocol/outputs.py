"""The [outputs] table: what to make beside the map."""

from pathlib import Path

from waveqsm.protocol.section import Section


class OutputSettings(Section):
    swi: bool = False
    atlas: Path | None = None  # labels in MNI space, for a table of regional values
