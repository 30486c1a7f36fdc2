"""The receive channels of a measurement: which they are, and the scanner's factors for them."""

import re
from dataclasses import dataclass

import numpy as np

from waveqsm.io.kspace.channels import Channels
from waveqsm.io.twix.header import Header, to_number
from waveqsm.io.twix.lines import Lines, header_bytes
from waveqsm.io.twix.mdh import CHANNEL_HEADER, VB_HEADER, byte_offset
from waveqsm.io.twix.measurements import opened
from waveqsm.model.dtypes import Complex, Float
from waveqsm.model.errors import InputError

_TABLES = ("sCoilSelectMeas.aRxCoilSelectData[0]", "asCoilSelectMeas[0]")  # VD and later, VB
_ELEMENT = re.compile(r'\{\s*\{\s*"[^"]*"\s*\}' + r"\s*\{([^{}]*)\}" * 3 + r"\s*\}")


@dataclass(frozen=True, eq=False)
class TwixChannels(Channels):
    correction: Complex | None  # for lines that were received at another gain


def find_coils(lines: Lines) -> TwixChannels:
    header = lines.measurement.header
    ids = _channel_ids(lines)
    names, scale = _selected_elements(header, len(ids))
    correction = None
    if (factors := _stated_factors(header, len(ids))) is not None:
        scale = factors[:, 0]
        correction = (factors[:, 1] + 1j * factors[:, 2]).astype(np.complex64)
    # A header lists its elements by rising channel, whatever the order in the lines.
    rank = np.argsort(np.argsort(ids, kind="stable"))
    usable = bool(np.all((scale > 1e-6) & (scale < 1e6)))
    return TwixChannels(
        ids,
        tuple(names[place] for place in rank) if names else (),
        scale[rank] if usable else np.ones(len(ids), np.float32),
        correction[rank] if correction is not None and np.all(correction != 0) else None,
    )


def line_factors(lines: Lines, coils: TwixChannels) -> Complex | None:
    """Return (lines, coils) factors for the raw data correction, or None if no line needs it."""
    flagged = lines.flagged("RAWDATACORRECTION")
    if not flagged.any():
        return None
    if coils.correction is None:
        if flagged.all():
            return None
        raise InputError(
            f"{lines.measurement.path}: {flagged.sum()} lines need the raw data correction, but "
            "the header has no factors for it. Export the file from the scanner again."
        )
    return np.where(flagged[:, None], coils.correction, 1).astype(np.complex64)


def _channel_ids(lines: Lines) -> tuple[int, ...]:
    before_line, before_channel = header_bytes(lines.measurement)
    layout = VB_HEADER if lines.measurement.is_vb else CHANNEL_HEADER
    first = int(lines.offsets[0]) + before_line + byte_offset(layout, "ChannelId")
    stride = before_channel + 8 * int(lines.field("SamplesInScan")[0])
    ids = []
    with opened(lines.measurement.path) as file:
        for channel in range(lines.shared("UsedChannels", "number of coils")):
            file.seek(first + channel * stride)
            ids.append(int.from_bytes(file.read(2), "little"))
    return tuple(ids)


def _selected_elements(header: Header, count: int) -> tuple[list[str], Float]:
    """Return the names and scale factors in MeasYaps, if it lists one element a channel."""
    for table in _TABLES:
        listed = [
            f"{table}.asList[{n}].sCoilElementID.tElement" in header for n in range(count + 1)
        ]
        elements = []
        for n in range(count):
            entry = f"{table}.asList[{n}]"
            receiver = header.number(f"{entry}.lRxChannelConnected", n)
            name = [header.text(f"{entry}.sCoilElementID.{key}") for key in ("tCoilID", "tElement")]
            factor = header.number(f"{table}.aFFT_SCALE[{n}].flFactor")
            channel = header.number(f"{entry}.lADCChannelConnected", receiver)
            elements.append((channel, n, " ".join(name).strip(), min(abs(factor), 1e9)))
        _, _, names, factors = zip(*sorted(elements), strict=True)
        if not listed[count] and (all(listed[:count]) or all(factors)):
            return list(names) if all(names) else [], np.array(factors, np.float32)
    return [], np.ones(count, np.float32)


def _stated_factors(header: Header, count: int) -> Float | None:
    """Return rows of (FFT scale, real and imaginary correction) from a CoilSelects array.

    A header has several. On VB the first is empty.
    """
    for array in header.source.split('<ParamArray."CoilSelects">')[1:]:
        rows = _ELEMENT.findall(array, 0, 2000 + 200 * count)[:count]
        if len(rows) == count:
            values = [[to_number(text.strip()) or 0.0 for text in row] for row in rows]
            return np.clip(values, -1e9, 1e9).astype(np.float32)
    return None
