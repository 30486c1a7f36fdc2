"""Slice browsers: for each plane, as many slices as a share of the page's size allows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from waveqsm.report.pictures import Pixels, data_url
from waveqsm.report.views import Box, View, views_of
from waveqsm.volume import Affine

Painter = Callable[[View, int], Pixels]
"""Draws one slice of a view."""

MOST_SLICES = 33  # a plane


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

    def panes(self, paint: Painter, budget_bytes: float) -> list[Pane]:
        views = views_of(self.frame, self.affine)
        return [self._pane(view, paint, budget_bytes / len(views)) for view in views]

    def _pane(self, view: View, paint: Painter, budget_bytes: float) -> Pane:
        span = self.focus[view.storage_axes[0]]
        centre = span[len(span) // 2]
        central = data_url(paint(view, centre))
        indices = spread(span, min(int(budget_bytes / len(central)), MOST_SLICES))
        indices = indices[:: -view.indices[0].step]  # sliders move towards R, A and S
        pictures = [central if i == centre else data_url(paint(view, i)) for i in indices]
        return Pane(view, pictures, [view.location(index) for index in indices])


def spread(span: range, most: int) -> list[int]:
    """Return all of the span, or an odd number of evenly spaced indices about its centre."""
    if len(span) <= most:
        return list(span)
    each_way = max(most - 1, 0) // 2
    steps = np.arange(-each_way, each_way + 1) * len(span) / (2 * each_way + 1)
    return [span[len(span) // 2 + round(step)] for step in steps]
