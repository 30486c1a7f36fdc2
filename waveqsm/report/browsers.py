"""Slice browsers: for each plane, as many slices as a fraction of the page's size allows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recon.threads import in_parallel
from waveqsm.model.volume import Affine
from waveqsm.report.pictures import Pixels, data_url
from waveqsm.report.views import Box, View, views_of

Painter = Callable[[View, int], Pixels]
"""Draws one slice of a view."""

MIN_SLICES, MAX_SLICES = 11, 33  # a plane
MAX_OVERLAYS = 9  # they take longer to draw
LONGEST_SIDES = (640, 320, 240)  # pixels


@dataclass(frozen=True)
class Pane:
    view: View
    pictures: list[str]  # data URLs; the middle one is shown first
    locations: list[str]


@dataclass(frozen=True)
class Browser:
    title: str
    caption: str
    panes: list[Pane]
    scale: tuple[str, ...]  # the grey bar's labels from black to white; none for no bar


@dataclass(frozen=True, eq=False)
class Slicer:
    """Cuts up one grid: pictures show `frame`, and slices are spread over `focus`."""

    affine: Affine
    frame: Box
    focus: Box

    def panes(self, paint: Painter, budget_bytes: float, most: int = MAX_SLICES) -> list[Pane]:
        """Give up resolution, if need be, before slices become too few to browse."""
        spans = {v: self.focus[v.storage_axes[0]] for v in views_of(self.frame, self.affine)}
        central = [paint(view, span[len(span) // 2]) for view, span in spans.items()]
        wanted = min(MIN_SLICES, most, max(map(len, spans.values())))
        for side in LONGEST_SIDES:
            afforded = int(budget_bytes / sum(len(data_url(pixels, side)) for pixels in central))
            if afforded >= wanted:
                break

        def pane(view: View, span: range) -> Pane:
            indices = spread(span, min(afforded, most))
            upwards = indices[:: -view.indices[0].step]  # sliders move towards R, A and S
            pictures = list(in_parallel(lambda index: data_url(paint(view, index), side), upwards))
            return Pane(view, pictures, [view.location(index) for index in upwards])

        return [pane(view, span) for view, span in spans.items()]


def spread(span: range, most: int) -> list[int]:
    """Return all of the span, or an odd number of evenly spaced indices about its centre."""
    if len(span) <= most:
        return list(span)
    each_way = max(most - 1, 0) // 2
    steps = np.arange(-each_way, each_way + 1) * len(span) / (2 * each_way + 1)
    return [span[len(span) // 2 + round(step)] for step in steps]
