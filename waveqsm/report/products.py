"""The browsers of what is made beside the map: SWI, and regions drawn over the map."""

from dataclasses import replace

import numpy as np

from waveqsm.model.atlas import Labels
from waveqsm.model.results import ChiMap
from waveqsm.model.swi import SWI_WHITE, Swi
from waveqsm.model.volume import FloatVolume, Mask
from waveqsm.report.browsers import MAX_OVERLAYS, Browser
from waveqsm.report.pictures import Pixels, Window, label_edges, outlined
from waveqsm.report.slices import BRAIN_COLOUR, CHI_PPM, KNOWN_COLOUR, brain_slicer
from waveqsm.report.views import View, around

BROWSER_BYTES = 6e5
SWI_WINDOW = Window(0, SWI_WHITE)


def product_browsers(
    mapped: ChiMap, swi: Swi | None, labels: Labels | None
) -> dict[str, list[Browser]]:
    """Return the browsers by the title of their section."""
    regions = [] if labels is None else [atlas_browser(mapped, labels)]
    regions += [] if mapped.csf is None else [reference_browser(mapped, mapped.csf)]
    sections = {"SWI": swi_browsers(swi, mapped.mask) if swi else [], "Regions": regions}
    return {title: browsers for title, browsers in sections.items() if browsers}


def swi_browsers(swi: Swi, mask: Mask) -> list[Browser]:
    slicer = brain_slicer(mask, swi.affine)

    def browser(title: str, caption: str, values: FloatVolume) -> Browser:
        def paint(view: View, index: int) -> Pixels:
            return SWI_WINDOW.grey(view.cut(values, index))

        return Browser(title, caption, slicer.panes(paint, BROWSER_BYTES), ())

    projection = browser(
        "Minimum-intensity projection",
        f"The darkest voxel of a sliding slab of {swi.slab_mm:.3g} mm.",
        swi.minip,
    )
    across = [pane for pane in projection.panes if pane.view.storage_axes[0] == swi.slab_axis]
    return [
        browser("SWI", "Veins, bleeds and iron-rich nuclei should be dark.", swi.image),
        replace(projection, panes=across or projection.panes),
    ]


def atlas_browser(mapped: ChiMap, labels: Labels) -> Browser:
    def paint(view: View, index: int) -> Pixels:
        return label_edges(_grey(mapped, view, index), view.cut(labels, index), BRAIN_COLOUR)

    panes = brain_slicer(mapped.mask, mapped.affine).panes(paint, 2 * BROWSER_BYTES, 19)
    return Browser("Atlas", "The outlines should follow the bright nuclei.", panes, ())


def reference_browser(mapped: ChiMap, csf: Mask) -> Browser:
    def paint(view: View, index: int) -> Pixels:
        return outlined(_grey(mapped, view, index), (view.cut(csf, index), KNOWN_COLOUR))

    slicer = replace(brain_slicer(mapped.mask, mapped.affine), focus=around(csf, mapped.affine))
    caption = "The map's mean is zero inside the outline, which should lie in the ventricles."
    return Browser("Reference", caption, slicer.panes(paint, BROWSER_BYTES, MAX_OVERLAYS), ())


def _grey(mapped: ChiMap, view: View, index: int) -> Pixels:
    grey = Window(-CHI_PPM, CHI_PPM).grey(view.cut(mapped.chi_ppm, index))
    return np.where(view.cut(mapped.mask, index), grey, np.uint8(0))
