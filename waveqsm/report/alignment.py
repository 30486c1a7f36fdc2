"""A picture of the registration: two orientations in one frame, in two colours."""

import numpy as np
from scipy import ndimage

from waveqsm.model.volume import FloatVolume, Pose, TissueField, Volume, voxel_size_mm
from waveqsm.phase.alignment import describe
from waveqsm.report.browsers import MAX_OVERLAYS, Browser, Slicer
from waveqsm.report.pictures import Pixels, Window
from waveqsm.report.views import View, around, whole

FINEST_MM = 1.0
SHADING_MM = 15.0
MARGIN_MM = 12.0


def landmark(field: TissueField) -> Volume:
    """Return a small copy of the brain's magnitude, to lay later orientations over."""
    x, y, z = (
        slice(span.start, span.stop, max(1, int(FINEST_MM / spacing_mm + 0.5)))
        for span, spacing_mm in zip(
            around(field.brain_mask, field.affine, MARGIN_MM),
            voxel_size_mm(field.affine),
            strict=True,
        )
    )
    to_full = np.diag([x.step, y.step, z.step, 1.0])
    to_full[:3, 3] = x.start, y.start, z.start
    return Volume(field.magnitude[x, y, z].copy(), field.affine @ to_full)


def alignment_browser(
    first: Volume, field: TissueField, pose: Pose, budget_bytes: float
) -> Browser:
    to_voxels = np.linalg.solve(field.affine, pose.matrix)

    def paint(view: View, index: int) -> Pixels:
        voxels = view.points_mm(index) @ to_voxels[:3, :3].T + to_voxels[:3, 3]
        moved = ndimage.map_coordinates(field.magnitude, np.moveaxis(voxels, -1, 0), order=1)
        green, magenta = _unshaded(view.cut(first.data, index), view), _unshaded(moved, view)
        return np.stack([magenta, green, magenta], axis=-1)

    box = whole(first.data.shape)
    return Browser(
        "Registration",
        "The first orientation is green and this one magenta: where they agree, the brain is grey.",
        Slicer(first.affine, box, box).panes(paint, budget_bytes, MAX_OVERLAYS),
        (),
    )


def motion_facts(first: Volume, pose: Pose) -> dict[str, str]:
    x, y, z = first.affine[:3] @ [*np.divide(first.data.shape, 2), 1]
    motion = describe(pose, centre_mm=(x, y, z))
    return {
        "Head rotated": f"{motion.rotation_deg:.1f}°",
        "Brain moved": f"{motion.shift_mm:.1f} mm",
    }


def _unshaded(magnitude: FloatVolume, view: View) -> Pixels:
    """Divide out the receive profile, which stays with the coil as the head rotates."""
    pixel_mm = np.divide(view.size_mm[::-1], magnitude.shape)
    power = ndimage.gaussian_filter(magnitude**2, SHADING_MM / pixel_mm, truncate=2.5)
    mean = ndimage.gaussian_filter(magnitude, SHADING_MM / pixel_mm, truncate=2.5)
    shading = power / np.maximum(mean, 1e-20)  # a mean weighted by magnitude: air does not count
    floor = 0.3 * shading.max() or 1
    return Window(0, 1.5).grey(magnitude / np.maximum(shading, floor))
