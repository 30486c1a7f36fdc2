"""What the reader of a raw format provides. A new format subclasses `RawFile`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

from recon.kspace import Readout
from waveqsm.io.kspace.channels import Channels, Noise
from waveqsm.io.kspace.layout import ScanLayout
from waveqsm.io.kspace.waves import WaveDescription, check_wave_limits
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity
from waveqsm.model.scan import ScanHeader
from waveqsm.protocol import Protocol
from waveqsm.protocol.sequence import SequenceSettings
from waveqsm.protocol.wave import WavePointers


@dataclass(frozen=True)
class FileDetails:
    """What only `waveqsm info` shows."""

    sequence_name: str
    software: str
    header_wave_keys: dict[str, float] = field(default_factory=dict)
    wip_entries: dict[str, float] = field(default_factory=dict)


class RawFile(ABC):
    """A raw file whose header and line index have been read, once. It holds no samples.

    A reader's constructor reads those two, and refuses a file that is damaged or of another kind.
    """

    format_name: ClassVar[str]

    def __init__(self, path: Path) -> None:
        self.path = path

    @staticmethod
    def claims(path: Path) -> bool:
        """Return whether a file with this format's suffix, found in a folder, is meant as one."""
        return True

    @staticmethod
    @abstractmethod
    def read_identity(path: Path) -> Identity:
        """Return whose file this is, even if it is truncated or of a kind that is refused."""

    @abstractmethod
    def header(self) -> ScanHeader: ...

    @abstractmethod
    def details(self) -> FileDetails: ...

    @abstractmethod
    def field_strength_t(self) -> float: ...

    @abstractmethod
    def noise(self, layout: ScanLayout, coils: Channels) -> Noise | None:
        """Return the file's noise from these coils, if it has any. `layout` is this file's."""

    @abstractmethod
    def _layout(self, settings: SequenceSettings, as_reference: bool) -> ScanLayout:
        """Place the lines. With a .seq file, `layout_pulseq.sequence_layout` does that.

        A trajectory that is stored with the lines goes into each `Encoded.wave`.
        """

    @abstractmethod
    def _header_wave(
        self, pointers: WavePointers | None, readout: Readout
    ) -> WaveDescription | None:
        """Return the wave that the header describes, by itself or where the protocol points."""

    def layout(self, settings: SequenceSettings, *, as_reference: bool = False) -> ScanLayout:
        """Return where each line belongs. A reference scan may hold only the centre of k-space."""
        layout, times_ms = self._layout(settings, as_reference), settings.echo_times_ms
        if times_ms is None:
            return layout
        count = len(layout.repetitions[0][0].echoes)
        if len(times_ms) != count or list(times_ms) != sorted(set(times_ms)):
            raise InputError(
                f"{self.path} has {count} echoes, and the protocol's sequence.echo_times_ms is "
                f"{list(times_ms)}. Give one time for each echo, in rising order."
            )
        return replace(layout, echo_times_s=tuple(1e-3 * time for time in times_ms))

    def describe_wave(self, layout: ScanLayout, protocol: Protocol) -> WaveDescription | None:
        """Return the protocol's wave, or else the header's. A .seq file overrules both."""
        if layout.sequence:
            return None
        readout = layout.first.readout
        given = WaveDescription(protocol.wave, "protocol") if protocol.wave else None
        description = given or self._header_wave(protocol.wave_from_header, readout)
        if description:
            check_wave_limits(self.path, description, readout)
        return description
