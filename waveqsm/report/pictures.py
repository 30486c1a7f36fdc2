"""Numbers to pixels, and pixels to text that a page can hold."""

from base64 import b64encode
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from waveqsm.model.volume import Mask

Pixels = NDArray[np.uint8]  # (rows, columns), or (rows, columns, 3) in colour

LOSSLESS_PIXELS = 200 * 200  # a small picture is enlarged on screen, where JPEG's blocks would show


@dataclass(frozen=True)
class Window:
    """The values shown as black and as white."""

    black: float
    white: float

    def grey(self, values: NDArray[Any]) -> Pixels:
        fraction = np.nan_to_num((values - self.black) / (self.white - self.black))
        return np.asarray(np.rint(255 * fraction.clip(0, 1)), dtype=np.uint8)


def magnitude_window(magnitude: NDArray[Any]) -> Window:
    """Put white just above the head's brightness, however much air surrounds it."""
    values = magnitude[np.isfinite(magnitude)]
    if not values.any():
        return Window(0, 1)
    return Window(0, float(np.quantile(values[values >= min(values.mean(), values.max())], 0.99)))


def thinned(volume: NDArray[Any]) -> NDArray[Any]:
    """Return at most 64 voxels along each of the last three axes: enough for a statistic."""
    x, y, z = (-(-size // 64) for size in volume.shape[-3:])
    return volume[..., ::x, ::y, ::z]


def outlined(grey: Pixels, *outlines: tuple[Mask, tuple[int, int, int]]) -> Pixels:
    """Draw the edges of masks in their colours, on pixels fine enough to leave the anatomy seen."""
    zoom, width = max(1, 256 // max(grey.shape)), 1 + max(grey.shape) // 300
    picture = np.stack([_enlarged(grey, zoom)] * 3, axis=-1)
    for mask, colour in outlines:
        inside = _enlarged(mask, zoom)
        nearby = [np.roll(inside, step, axis) for axis in (0, 1) for step in (-width, width)]
        picture[inside & ~np.all(nearby, axis=0)] = colour
    return picture


def label_edges(grey: Pixels, labels: NDArray[Any], colour: tuple[int, int, int]) -> Pixels:
    """Draw a thin line wherever two labels meet."""
    zoom = -(-400 // max(grey.shape))
    picture, fine = np.stack([_enlarged(grey, zoom)] * 3, axis=-1), _enlarged(labels, zoom)
    picture[(fine != np.roll(fine, 1, 0)) | (fine != np.roll(fine, 1, 1))] = colour
    return picture


def phase_as_hue(values: NDArray[np.complex64]) -> Pixels:
    """Show phase as hue, with red at zero, and magnitude as brightness."""
    angle = np.angle(values)[..., None] - np.array([0, 2, 4]) * np.pi / 3
    brightness = np.sqrt(np.abs(values) / (np.abs(values).max() or 1))
    return Window(0, 1).grey(brightness[..., None] * (0.55 + 0.45 * np.cos(angle)))


def data_url(pixels: Pixels, longest_side: int) -> str:
    """Encode a small grey picture as PNG, and an overlay or a large picture as JPEG."""
    if pixels.ndim == 2 and pixels.size <= LOSSLESS_PIXELS:
        return lossless_data_url(pixels)
    picture = Image.fromarray(np.ascontiguousarray(pixels))
    picture.thumbnail((longest_side, longest_side), Image.Resampling.LANCZOS)
    return _encoded(picture, "jpeg", quality=85, subsampling=0)


def lossless_data_url(pixels: Pixels) -> str:
    return _encoded(Image.fromarray(np.ascontiguousarray(pixels)), "png", compress_level=1)


def _encoded(picture: Image.Image, kind: str, **options: int) -> str:
    buffer = BytesIO()
    picture.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{b64encode(buffer.getvalue()).decode()}"


def _enlarged(pixels: NDArray[Any], zoom: int) -> NDArray[Any]:
    return pixels.repeat(zoom, axis=0).repeat(zoom, axis=1)
