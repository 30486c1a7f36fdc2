"""One slice of a map, for the front page of a study."""

import numpy as np
from PIL import Image

from waveqsm.model.results import ChiMap
from waveqsm.report.pictures import Window, lossless_data_url
from waveqsm.report.slices import CHI_PPM
from waveqsm.report.views import around, views_of

LONGEST_SIDE = 160  # pixels


def thumbnail(mapped: ChiMap) -> str:
    """Return the middle axial slice as a data URL, with square pixels and the report's window."""
    box = around(mapped.mask, mapped.affine)
    view = views_of(box, mapped.affine)[0]
    middle = view.indices[0][len(view.indices[0]) // 2]
    grey = Window(-CHI_PPM, CHI_PPM).grey(view.cut(mapped.chi_ppm, middle))
    picture = Image.fromarray(np.where(view.cut(mapped.mask, middle), grey, np.uint8(0)))
    width, height = (max(1, round(LONGEST_SIDE * mm / max(view.size_mm))) for mm in view.size_mm)
    return lossless_data_url(np.asarray(picture.resize((width, height), Image.Resampling.BILINEAR)))
