"""Line charts, laid out here and drawn as SVG by the template."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

WIDTH, HEIGHT = 400, 170  # of the plot area
MAX_POINTS = 800


@dataclass(frozen=True)
class ChartAxis:
    label: str
    ticks: list[tuple[float, str]]  # orientation in the plot area, text


@dataclass(frozen=True)
class Chart:
    title: str
    x: ChartAxis
    y: ChartAxis
    lines: dict[str, str]  # name: the points of an SVG polyline
    width: int = WIDTH
    height: int = HEIGHT


def line_chart(
    title: str, x_label: str, y_label: str, x: ArrayLike, curves: Mapping[str, ArrayLike]
) -> Chart:
    order = np.argsort(x)[:: -(-np.size(x) // MAX_POINTS)]
    xs = np.asarray(x, dtype=float)[order]
    ys = np.array(list(curves.values()), dtype=float)[:, order]
    x_ticks, y_ticks = round_ticks(xs), round_ticks(ys)
    right = max(xs[-1], x_ticks[1])
    x_ticks = x_ticks[x_ticks <= right]

    def across(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.interp(values, (x_ticks[0], right), (0, WIDTH)).round(1)

    def down(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.interp(values, y_ticks[[0, -1]], (HEIGHT, 0)).round(1)

    def points(y: NDArray[np.float64]) -> str:
        known = np.isfinite(y)
        return " ".join(map("{:g},{:g}".format, across(xs[known]), down(y[known])))

    return Chart(
        title,
        ChartAxis(x_label, list(zip(across(x_ticks), map(_label, x_ticks), strict=True))),
        ChartAxis(y_label, list(zip(down(y_ticks), map(_label, y_ticks), strict=True))),
        dict(zip(curves, map(points, ys), strict=True)),
    )


def round_ticks(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return a few multiples of 1, 2 or 5 times a power of ten that enclose the finite values."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    if high - low <= 1e-9 * max(abs(high), 1e-9):
        high = low + (abs(low) or 1)
    rough = (high - low) / 5
    step = next(s for s in np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(rough)) if s >= rough)
    return np.asarray(np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step)


def _label(value: float) -> str:
    return f"{value + 0:g}".replace("-", "\N{MINUS SIGN}")
