"""Open an MRD file: index its scan, refuse what is not supported, and lay out the lines."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.kspace import Readout
from waveqsm.io.kspace import prescans
from waveqsm.io.kspace.channels import Channels, Noise
from waveqsm.io.kspace.layout import ScanLayout
from waveqsm.io.kspace.limits import SUPPORTED, WHERE_SEQUENCE
from waveqsm.io.kspace.reader import FileDetails, RawFile
from waveqsm.io.kspace.recording import find_beside
from waveqsm.io.kspace.waves import WaveDescription
from waveqsm.io.mrd.container import may_be_mrd, measurements, opened
from waveqsm.io.mrd.header import identity, read_header, refuse_other_kinds
from waveqsm.io.mrd.layout import counter_layout
from waveqsm.io.mrd.layout_pulseq import pulseq_layout
from waveqsm.io.mrd.lines import index_lines
from waveqsm.io.mrd.noise import read_noise
from waveqsm.io.mrd.samples import MrdSamples
from waveqsm.io.mrd_extra import require_mrd
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity
from waveqsm.model.scan import ScanHeader
from waveqsm.model.volume import PROTON_HZ_PER_T
from waveqsm.protocol.sequence import SequenceSettings
from waveqsm.protocol.wave import WavePointers


class MrdFile(RawFile):
    """One measurement is the scan. Any others may hold its noise."""

    format_name = "MRD"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with opened(path) as file:
            groups = _groups(path, file)
            require_mrd()
            *self._others, self._lines = (index_lines(read_header(path, g), g) for g in groups)
        self._header = self._lines.header
        refuse_other_kinds(self._header)

    @staticmethod
    def claims(path: Path) -> bool:
        return may_be_mrd(path)

    @staticmethod
    def read_identity(path: Path) -> Identity:
        with opened(path) as file:
            return identity(read_header(path, _groups(path, file)[-1]))

    def header(self) -> ScanHeader:
        header, lines = self._header, self._lines
        is_pulseq = header.is_pulseq or find_beside(self.path, header.sequence_names) is not None
        image, acs = lines[lines.is_image].encodes, lines[lines.is_reference].encodes
        has_image = len(image) > 0 and not (is_pulseq and prescans.only_calibrates(image, acs))
        is_prescan = not has_image or (
            not prescans.is_accelerated(image)
            and (prescans.is_named_reference(header.name) or (not is_pulseq and self._is_quick()))
        )
        return ScanHeader(
            path=self.path,
            name=header.name,
            measurement_id=int(lines.headers["measurement_uid"].max()),
            identity=identity(header),
            looks_like_reference=is_prescan,
            has_reference=len(acs) > 0,
            is_pulseq=is_pulseq,
            sequence_names=header.sequence_names,
        )

    def details(self) -> FileDetails:
        model = self._header.text("acquisitionSystemInformation/systemModel")
        return FileDetails(self._header.sequence_name, f"{self._header.vendor} {model}".strip())

    def field_strength_t(self) -> float:
        key = "experimentalConditions/H1resonanceFrequency_Hz"
        return self._header.within(key, 1e6, 1e9) / PROTON_HZ_PER_T

    def noise(self, layout: ScanLayout, coils: Channels) -> Noise | None:
        samples, lines = layout.first.samples, self._lines
        assert isinstance(samples, MrdSamples)
        sources = [(one[one.is_noise], 0.0) for one in (lines, *reversed(self._others))]
        if layout.noise:
            windows, known_s = layout.noise
            sources.insert(0, (lines[-len(windows) :][windows], known_s))
        for lines, dwell_s in sources:
            if noise := read_noise(
                lines,
                coils,
                conjugate=samples.conjugate,
                dwell_s=dwell_s,
                default_s=layout.first.readout.dwell_s,
            ):
                return noise
        return None

    def _layout(self, settings: SequenceSettings, as_reference: bool) -> ScanLayout:
        """Siemens' samples have the sign of `recon.kspace`, and MRD's own tools the other."""
        header, lines = self._header, self._lines
        used = lines[lines.is_image | lines.is_reference]
        if len(used) == 0:
            raise InputError(
                f"{self.path} holds no image lines, only noise or adjustments. {SUPPORTED}"
            )
        conjugate = (settings.fourier_sign or (1 if header.is_siemens else -1)) < 0
        if sequence := settings.file or find_beside(self.path, header.sequence_names):
            layout = pulseq_layout(lines, sequence, settings.orientation_mode, conjugate=conjugate)
        elif header.is_pulseq and header.is_siemens:
            raise InputError(
                f"{self.path} is a Pulseq scan, whose header does not show its axes. "
                f"Put its .seq file {WHERE_SEQUENCE}."
            )
        else:
            dwell_s = settings.dwell_us and 1e-6 * settings.dwell_us
            layout = counter_layout(
                lines, conjugate=conjugate, dwell_s=dwell_s, as_reference=as_reference
            )
        warnings = list(layout.warnings)
        if not used.has_directions:
            warnings.append(
                f"{self.path.name} gives no directions, so read, phase and slice were taken as "
                "left, posterior and superior. Check the direction of B0 before you trust a map."
            )
        if not (header.is_siemens or settings.fourier_sign):
            warnings.append(
                f"{self.path.name} is not from a Siemens scanner, and MRD fixes no Fourier sign. "
                "With the wrong one, every axis is mirrored. Check the image with a marker, then "
                "set sequence.fourier_sign in the protocol: -1 if it is right, and 1 if not."
            )
        sign_known = header.is_siemens and not conjugate
        return replace(layout, warnings=tuple(warnings), sign_known=sign_known)

    def _header_wave(
        self, pointers: WavePointers | None, readout: Readout
    ) -> WaveDescription | None:
        if pointers and not np.any(self._lines.headers["trajectory_dimensions"]):
            raise InputError(
                f"{self.path} is an MRD file, which has no WIP block for the protocol's "
                "[wave_from_header] to point at. Give the wave in a [wave] table."
            )
        return None

    def _is_quick(self) -> bool:
        times_s, phase = self._header.echo_times_s(), self._header.extent(0, "encodedSpace", "y")
        return len(times_s) == 1 and prescans.is_quick(times_s[0], phase)


def _groups(path: Path, file: Any) -> list[Any]:
    if not (names := measurements(file)):
        raise InputError(
            f"{path} is an HDF5 file, but has no group with MRD's `xml` and `data`. "
            "Give a file of raw acquisitions."
        )
    return [file[name] for name in names]
