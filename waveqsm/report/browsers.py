"""Slice browsers: for each plane, as many slices as a share of the page's size allows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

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
        spans = [self.focus[view.storage_axes[0]] for view in views]

        @cache
        def picture(view: View, index: int) -> str:
            return data_url(paint(view, index))

        def pane(view: View, span: range, most: int) -> Pane:
            indices = spread(span, most)
            upwards = indices[:: -view.indices[0].step]  # sliders move towards R, A and S
            pictures = [picture(view, index) for index in upwards]
            return Pane(view, pictures, [view.location(index) for index in upwards])

        central = [pane(view, span, 1) for view, span in zip(views, spans, strict=True)]
        most = min(int(budget_bytes / sum(len(p.pictures[0]) for p in central)), MOST_SLICES)
        return [pane(view, span, most) for view, span in zip(views, spans, strict=True)]


def spread(span: range, most: int) -> list[int]:
    """Return all of the span, or an odd number of evenly spaced indices about its centre."""
    if len(span) <= most:
        return list(span)
    each_way = max(most - 1, 0) // 2
    steps = np.arange(-each_way, each_way + 1) * len(span) / (2 * each_way + 1)
    return [span[len(span) // 2 + round(step)] for step in steps]
