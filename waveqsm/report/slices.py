"""What each slice browser shows."""

from dataclasses import dataclass

import numpy as np

from waveqsm.model.results import ChiMap
from waveqsm.model.volume import Affine, FloatVolume, Image, Mask, TissueField
from waveqsm.report.browsers import MAX_OVERLAYS, Browser, Slicer
from waveqsm.report.pictures import Pixels, Window, magnitude_window, outlined, thinned
from waveqsm.report.views import View, around, whole

# Fixed, so that maps of different subjects compare by eye and a wrong scale shows.
CHI_PPM, FIELD_PPM = 0.15, 0.05
MARGIN_MM = 12.0
BRAIN_COLOUR, KNOWN_COLOUR = (255, 176, 0), (0, 200, 255)


def map_browser(mapped: ChiMap, budget_bytes: float) -> Browser:
    return _ppm_browser(
        "Susceptibility map",
        "Veins and iron-rich nuclei should be bright; white matter and calcium dark.",
        _Masked(mapped.chi_ppm, mapped.mask, mapped.affine),
        CHI_PPM,
        budget_bytes,
    )


def field_browser(field: TissueField, budget_bytes: float) -> Browser:
    return _ppm_browser(
        "Tissue field",
        "Broad bright or dark patches at the edge are background field that was not removed.",
        _Masked(field.field_ppm, field.mask, field.affine),
        FIELD_PPM,
        budget_bytes,
    )


def image_browsers(image: Image, brain: Mask | None, budget_bytes: float) -> list[Browser]:
    """Show the whole field of view, where aliasing and ghosts would be."""
    frame = whole(image.echoes.shape)
    slicer = Slicer(image.affine, frame, frame if brain is None else around(brain, image.affine))
    window = magnitude_window(np.hypot.reduce(np.abs(thinned(image.echoes))))

    def magnitude(view: View, index: int) -> Pixels:
        return window.grey(np.hypot.reduce(np.abs(view.cut(image.echoes, index))))

    def phase(view: View, index: int) -> Pixels:
        echo = view.cut(image.echoes[0], index)
        return np.where(echo == 0, np.uint8(0), Window(-np.pi, np.pi).grey(np.angle(echo)))

    several = len(image.echoes) > 1
    return [
        Browser(
            "Magnitude, all echoes" if several else "Magnitude",
            "Look for ghosts, folded copies of the head and ringing from motion.",
            slicer.panes(magnitude, budget_bytes / 2),
            (),
        ),
        Browser(
            "Phase, first echo" if several else "Phase",
            "Every wrap should close on itself or end outside the tissue.",
            slicer.panes(phase, budget_bytes / 2),
            ("\N{MINUS SIGN}π", "0", "+π rad"),
        ),
    ]


def mask_browser(field: TissueField, budget_bytes: float) -> Browser:
    window = magnitude_window(thinned(field.magnitude))

    def paint(view: View, index: int) -> Pixels:
        return outlined(
            window.grey(view.cut(field.magnitude, index)),
            (view.cut(field.mask, index), KNOWN_COLOUR),
            (view.cut(field.brain_mask, index), BRAIN_COLOUR),
        )

    return Browser(
        "Masks",
        "Amber: the brain, which should leave out skull and scalp. Blue: where the field is known.",
        brain_slicer(field.brain_mask, field.affine).panes(paint, budget_bytes, MAX_OVERLAYS),
        (),
    )


@dataclass(frozen=True, eq=False)
class _Masked:
    values: FloatVolume
    mask: Mask
    affine: Affine


def _ppm_browser(
    title: str, caption: str, volume: _Masked, limit_ppm: float, budget_bytes: float
) -> Browser:
    def paint(view: View, index: int) -> Pixels:
        grey = Window(-limit_ppm, limit_ppm).grey(view.cut(volume.values, index))
        return np.where(view.cut(volume.mask, index), grey, np.uint8(0))

    panes = brain_slicer(volume.mask, volume.affine).panes(paint, budget_bytes)
    return Browser(title, caption, panes, (f"\N{MINUS SIGN}{limit_ppm}", "0", f"+{limit_ppm} ppm"))


def brain_slicer(mask: Mask, affine: Affine) -> Slicer:
    return Slicer(affine, around(mask, affine, MARGIN_MM), around(mask, affine))
