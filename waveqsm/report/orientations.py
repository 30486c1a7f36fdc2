"""All that the page keeps of an orientation once its volumes are let go."""

from dataclasses import dataclass

from recon.result import Diagnostics
from waveqsm.model.readout import Distortion
from waveqsm.model.results import OrientationResult
from waveqsm.model.volume import Image, Volume, voxel_size_mm
from waveqsm.report.browsers import Browser
from waveqsm.report.encoding import EncodingFigures, describe_encoding
from waveqsm.report.slices import field_browser, image_browsers, mask_browser
from waveqsm.report.views import tilt_degrees

FIRST_BYTES, LATER_BYTES = 4e6, 3e6  # of pictures: for the first orientation, and for all others


@dataclass(frozen=True)
class OrientationFigures:
    run: int
    description: str
    facts: dict[str, str]
    echo_count: int
    browsers: list[Browser]
    encoding: EncodingFigures | None
    distortion: Distortion | None = None


class Gallery:
    """Draws a subject's orientations as they are loaded, and keeps none of their volumes."""

    def __init__(self, orientation_count: int) -> None:
        self.drawn: list[OrientationFigures] = []
        self._later_bytes = LATER_BYTES / max(orientation_count - 1, 1)
        self._first: Volume | None = None

    def draw(self, orientation: OrientationResult) -> None:
        budget_bytes = self._later_bytes if self.drawn else FIRST_BYTES
        self.drawn.append(_figures(orientation, self._first, budget_bytes))
        if orientation.field and self._first is None:
            from waveqsm.report.alignment import landmark  # SciPy: too slow for images alone

            self._first = landmark(orientation.field)


def _figures(
    orientation: OrientationResult, first: Volume | None, budget_bytes: float
) -> OrientationFigures:
    imaged, field, diagnostics = (
        orientation.imaged,
        orientation.field,
        orientation.imaged.diagnostics,
    )
    facts = _image_facts(imaged.image)
    if diagnostics:
        facts |= _encoding_facts(diagnostics)
    browsers = image_browsers(imaged.image, field.brain_mask if field else None, 0.5 * budget_bytes)
    if field:
        browsers.append(field_browser(field, 0.25 * budget_bytes))
        browsers.append(mask_browser(field, 0.15 * budget_bytes))
    if field and first and orientation.pose:
        from waveqsm.report.alignment import alignment_browser, motion_facts

        facts |= motion_facts(first, orientation.pose)
        browsers.append(alignment_browser(first, field, orientation.pose, 0.1 * budget_bytes))
    return OrientationFigures(
        run=orientation.run,
        description=orientation.description,
        facts=facts,
        echo_count=len(imaged.image.echoes),
        browsers=browsers,
        encoding=describe_encoding(diagnostics) if diagnostics else None,
        distortion=field.distortion if field else None,
    )


def _image_facts(image: Image) -> dict[str, str]:
    times = " \N{MULTIPLICATION SIGN} "
    echo_times = ", ".join(f"{1e3 * time:.4g}" for time in image.echo_times_s)
    return {
        "Matrix": times.join(map(str, image.echoes.shape[1:])),
        "Voxel": times.join(f"{size:.3g}" for size in voxel_size_mm(image.affine)) + " mm",
        "Tilt": f"{tilt_degrees(image.affine):.1f}°",
        "Field": f"{image.field_strength_t:.3g} T",
        "Echo time": f"{echo_times} ms" if echo_times else "not in the file",
    }


def _encoding_facts(diagnostics: Diagnostics) -> dict[str, str]:
    return {
        "Acceleration": f"{diagnostics.acceleration:.3g}",
        "Virtual coils": str(len(diagnostics.coil_preview)),
    }
