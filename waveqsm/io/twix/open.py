"""Open a twix file: index its scan, refuse what is not supported, and lay out the lines."""

from pathlib import Path

from recon.kspace import Readout
from waveqsm.io.kspace.channels import Channels, Noise
from waveqsm.io.kspace.layout import ScanLayout
from waveqsm.io.kspace.limits import SUPPORTED
from waveqsm.io.kspace.reader import FileDetails, RawFile
from waveqsm.io.kspace.waves import WaveDescription
from waveqsm.io.twix.layout_product import product_layout
from waveqsm.io.twix.layout_pulseq import pulseq_layout
from waveqsm.io.twix.layout_pulseq_no_seq import assumed_layout
from waveqsm.io.twix.lines import Lines, index_lines
from waveqsm.io.twix.mdh import flag_mask
from waveqsm.io.twix.measurements import find_measurements
from waveqsm.io.twix.noise import find_noise
from waveqsm.io.twix.patient import identity
from waveqsm.io.twix.scan_header import scan_header
from waveqsm.io.twix.sequence_file import sequence_beside
from waveqsm.io.twix.unsupported import refuse_other_kinds
from waveqsm.io.twix.waves import header_wave, header_wave_keys, wip_entries
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity
from waveqsm.model.scan import ScanHeader
from waveqsm.model.volume import PROTON_HZ_PER_T
from waveqsm.protocol.sequence import SequenceSettings
from waveqsm.protocol.wave import WavePointers


class TwixFile(RawFile):
    """The last measurement is the scan. Those before it are adjustments, which may hold noise."""

    format_name = "twix"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        *self._adjustments, scan = find_measurements(path)
        self._header = scan.header
        refuse_other_kinds(scan.header)
        self._lines = index_lines(scan)

    @staticmethod
    def read_identity(path: Path) -> Identity:
        return identity(find_measurements(path, first_only=True)[0].header)

    def header(self) -> ScanHeader:
        return scan_header(self._lines)

    def details(self) -> FileDetails:
        header = self._header
        software = header.parameter("SoftwareVersions")
        return FileDetails(
            header.sequence_name, software, header_wave_keys(header), wip_entries(header)
        )

    def field_strength_t(self) -> float:
        """Return B0 from the proton frequency: a "3 T" magnet has 2.89 T."""
        frequency_hz = self._header.within("sTXSPEC.asNucleusInfo[0].lFrequency", 1e6, 1e9)
        return frequency_hz / PROTON_HZ_PER_T

    def noise(self, layout: ScanLayout, coils: Channels) -> Noise | None:
        return find_noise(self._lines, self._adjustments, layout, coils)

    def _layout(self, settings: SequenceSettings, as_reference: bool) -> ScanLayout:
        lines, is_pulseq = self._lines, self._header.is_pulseq
        if not (lines.is_image | lines.is_reference).any():
            raise InputError(
                f"{self.path} holds no image lines, only noise or adjustments. {SUPPORTED}"
            )
        if sequence := settings.file or (sequence_beside(self._header) if is_pulseq else None):
            return pulseq_layout(lines, sequence, settings.orientation_mode)
        as_reference = as_reference or not lines.is_image.any()
        if is_pulseq:
            return assumed_layout(_with_image(lines), settings, as_reference)
        return product_layout(_with_image(lines), as_reference)

    def _header_wave(
        self, pointers: WavePointers | None, readout: Readout
    ) -> WaveDescription | None:
        return header_wave(self._header, pointers, readout)


def _with_image(lines: Lines) -> Lines:
    """In a scan of reference lines alone, those lines are the image."""
    if lines.is_image.any():
        return lines
    headers = lines.headers.copy()
    headers["EvalInfoMask"] &= 2**64 - 1 - flag_mask("PATREFSCAN")
    return Lines(lines.measurement, lines.offsets, headers)
