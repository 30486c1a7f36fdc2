"""Figures of how a scan was encoded: its lines, its coil maps, its wave and its changing field."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from recon.result import Diagnostics, FieldTrace, WaveFit
from waveqsm.model.dtypes import Index
from waveqsm.report.charts import Chart, line_chart
from waveqsm.report.pictures import lossless_data_url, phase_as_hue

CENTRE_LINES = 30
MAX_COILS = 12


@dataclass(frozen=True)
class EncodingFigures:
    diagnostics: Diagnostics
    sampling: str  # data URLs
    sampling_centre: str | None  # None where the whole is small enough to read
    coil_maps: list[str]
    wave_charts: list[Chart]
    field_charts: list[Chart]


def describe_encoding(diagnostics: Diagnostics) -> EncodingFigures:
    lines = diagnostics.lines
    central = lines[np.abs(lines).max(axis=1) <= CENTRE_LINES // 2]
    enlarge = np.ptp(lines, axis=0).min() > 2 * CENTRE_LINES and len(central) > 0
    return EncodingFigures(
        diagnostics=diagnostics,
        sampling=_sampling(lines),
        sampling_centre=_sampling(central) if enlarge else None,
        coil_maps=[
            lossless_data_url(phase_as_hue(coil)) for coil in diagnostics.coil_preview[:MAX_COILS]
        ],
        wave_charts=[chart for fit in diagnostics.wave_fits[:1] for chart in _wave_charts(fit)],
        field_charts=_field_charts(trace) if (trace := diagnostics.field_trace) else [],
    )


def _sampling(lines: Index) -> str:
    """Draw ky across and kz upwards, with acquired lines white."""
    ky, kz = (lines - lines.min(axis=0)).T
    pixels = np.zeros((kz.max() + 1, ky.max() + 1), dtype=np.uint8)
    pixels[kz, ky] = 255
    if len(pixels) == 1:
        pixels = pixels.repeat(max(1, pixels.size // 4), axis=0)
    return lossless_data_url(pixels[::-1])


def _field_charts(trace: FieldTrace) -> list[Chart]:
    time, times_s = "time in the scan (s)", trace.times_s
    return [
        line_chart("Field change, corrected", time, "Hz", times_s, {"": trace.offset_hz}),
        line_chart(
            "Its gradient, feet to head", time, "Hz/m", times_s, {"": trace.gradient_hz_per_m}
        ),
    ]


def _wave_charts(fit: WaveFit) -> Iterator[Chart]:
    time, times_ms = "time in the readout (ms)", 1e3 * fit.times_s
    for axis, name in enumerate(("phase", "slice")):
        nominal, fitted = fit.nominal_k_per_m[axis], fit.fitted_k_per_m[axis]
        curves = {"fitted": fitted, "nominal": nominal, "difference": fitted - nominal}
        yield line_chart(f"Wave, {name} axis", time, "k (1/m)", times_ms, curves)
    yield line_chart(
        "Off-centre term", time, "degrees", times_ms, {"": 360 * fit.off_centre_cycles}
    )
