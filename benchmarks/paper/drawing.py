"""Figures and tables."""

import io
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure, SubFigure
from PIL import Image

from benchmarks.paper.subjects import ROOT, Subject
from inversion.grid import bounding_box
from inversion.metrics import nrmse_percent, slope
from inversion.problem import FloatVolume

WINDOW_PPM = 0.12


def draw_maps(
    figure: Figure | SubFigure, subject: Subject, maps: Mapping[str, FloatVolume], planes: str
) -> None:
    """Draw a column a map, with its score, and a row for each of (a)xial, (c)oronal, (k)-space."""
    mask, (_, y, z) = subject.problem.mask, subject.view
    across, along, up = bounding_box(mask, margin=1)
    columns = figure.subplots(len(planes), len(maps), squeeze=False).T
    for column, (name, chi) in zip(columns, maps.items(), strict=True):
        is_reference = chi is subject.reference_ppm
        column[0].set_title(f"{name}\n{'' if is_reference else score(chi, subject)}", fontsize=9)
        chi = (chi - chi[mask].mean()) * mask
        for axes, plane in zip(column, planes, strict=True):
            if plane == "k":
                picture, low, high = _log_spectrum(chi), -3.2, -0.7
            else:
                picture = chi[across, along, z] if plane == "a" else chi[across, y, up]
                low, high = -WINDOW_PPM, WINDOW_PPM
            axes.imshow(picture.T, origin="lower", cmap="gray", vmin=low, vmax=high)
            axes.set_axis_off()


def _log_spectrum(chi: FloatVolume) -> FloatVolume:
    """Return the plane ky = 0, where the magic-angle cone shows as a cross."""
    size = np.abs(np.fft.fftshift(np.fft.fft2(chi.sum(axis=1), norm="ortho")))
    decades: FloatVolume = np.log10(size / len(chi) ** 0.5 + 1e-9)
    return decades


def score(chi: FloatVolume, subject: Subject) -> str:
    pair = chi, subject.reference_ppm, subject.problem.mask
    return f"{nrmse_percent(*pair):.1f}%, slope {slope(*pair):.2f}"


def save(figure: Figure, name: str) -> None:
    """Write a light PNG of 33 even levels. With 32, zero would lie between two and speckle."""
    path, full = ROOT / "docs" / "figures" / f"{name}.png", io.BytesIO()
    path.parent.mkdir(exist_ok=True)
    figure.savefig(full, dpi=90, format="png")
    coarse = (
        Image.open(full).convert("RGB").point(lambda level: round(level * 32 / 255) * 255 // 32)
    )
    coarse.quantize(256).save(path, optimize=True)
    print(f"Drew {path.relative_to(ROOT)}\n")


def print_table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for cells in (head, ["---"] * len(head), *rows):
        print(f"| {' | '.join(cells)} |")
    print(flush=True)
