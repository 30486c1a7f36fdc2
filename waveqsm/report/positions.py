"""All that the page keeps of a head position once its volumes are let go."""

from collections.abc import Iterable
from dataclasses import dataclass

from recon.result import Diagnostics
from waveqsm.model.results import OrientationResult
from waveqsm.model.volume import Image, Volume, voxel_size_mm
from waveqsm.report.browsers import Browser
from waveqsm.report.encoding import Encoding, describe_encoding
from waveqsm.report.measurements import measure_position
from waveqsm.report.slices import field_browser, image_browsers, mask_browser
from waveqsm.report.verdicts import Measurements
from waveqsm.report.views import tilt_degrees


@dataclass(frozen=True)
class Summary:
    run: int
    description: str
    facts: dict[str, str]
    echo_count: int
    measurements: Measurements
    warnings: list[str]
    notes: tuple[str, ...]
    browsers: list[Browser]
    encoding: Encoding | None


def summarise(
    positions: Iterable[OrientationResult], first_bytes: float, later_bytes: float
) -> list[Summary]:
    """Go through the positions once, with one in memory at a time."""
    summaries: list[Summary] = []
    first = None
    for position in positions:
        summaries.append(_summary(position, first, later_bytes if summaries else first_bytes))
        if position.field and first is None:
            from waveqsm.report.alignment import landmark  # SciPy: too slow for images alone

            first = landmark(position.field)
        del position  # or it would be held while the next one loads
    return summaries


def _summary(position: OrientationResult, first: Volume | None, budget_bytes: float) -> Summary:
    imaged, field, diagnostics = position.imaged, position.field, position.imaged.diagnostics
    facts = _image_facts(imaged.image)
    if diagnostics:
        facts |= _encoding_facts(diagnostics)
    browsers = image_browsers(imaged.image, field.brain_mask if field else None, 0.5 * budget_bytes)
    if field:
        browsers.append(field_browser(field, 0.25 * budget_bytes))
        browsers.append(mask_browser(field, 0.15 * budget_bytes))
    if field and first and position.pose:
        from waveqsm.report.alignment import alignment_browser, motion_facts

        facts |= motion_facts(first, position.pose)
        browsers.append(alignment_browser(first, field, position.pose, 0.1 * budget_bytes))
    warnings = [*imaged.warnings, *(diagnostics.warnings if diagnostics else ())]
    return Summary(
        run=position.run,
        description=position.description,
        facts=facts,
        echo_count=len(imaged.image.echoes),
        measurements=measure_position(position),
        warnings=list(dict.fromkeys([*warnings, *(field.warnings if field else ())])),
        notes=imaged.notes,
        browsers=browsers,
        encoding=describe_encoding(diagnostics) if diagnostics else None,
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
