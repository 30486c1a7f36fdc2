"""NIfTI images of one orientation to a susceptibility map."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from waveqsm.api.arguments import map_protocol
from waveqsm.api.paths import Paths, as_paths
from waveqsm.io.images import ImageFiles
from waveqsm.io.protocol import with_settings
from waveqsm.model.errors import InputError
from waveqsm.model.identity import Identity
from waveqsm.model.progress import Progress, silent
from waveqsm.pipeline.folder import Folder
from waveqsm.pipeline.inputs import image_source
from waveqsm.pipeline.models import check_model
from waveqsm.pipeline.process import Output, process, working_in
from waveqsm.pipeline.products import check_atlas
from waveqsm.pipeline.sources import Subject


def qsm(
    *,
    magnitude: Paths = (),
    phase: Paths = (),
    real: Paths = (),
    imaginary: Paths = (),
    te_ms: float | Sequence[float] = (),
    b0_t: float | None = None,
    b0_direction: Sequence[float] | None = None,
    mask: str | Path | None = None,
    labels: str | Path | None = None,
    swi: bool = False,
    atlas: str | Path | None = None,
    method: str | None = None,
    weights: str | Path | None = None,
    device: str | None = None,
    protocol: str | Path | None = None,
    settings: Mapping[str, object] | None = None,
    output: str | Path,
    progress: Progress = silent,
) -> Output:
    """Map magnitude and phase, or real and imaginary parts, into the folder `output`.

    Each part is one 4D file, or a file an echo. Echo times and field strength default to those in
    the JSON sidecars. `mask`, `labels`, `method`, `weights` and `device` take the place of the
    protocol's. So does `b0_direction`: B0 in the voxel axes of the first magnitude or real file,
    for images in which it does not lie along the affine's z.

    `swi` adds SWI and its projection. `atlas` is a label image in MNI space, for regional values.
    `settings` overrides the protocol's keys, as in {"phase.background": "pdf"}.
    """
    resolved = map_protocol(
        protocol,
        mask=mask,
        labels=labels,
        swi=swi,
        atlas=atlas,
        method=method,
        weights=weights,
        device=device,
        b0_direction=b0_direction,
    )
    resolved = with_settings(resolved, settings or {})
    check_model(resolved.inversion)
    check_atlas(resolved)
    times_ms = [te_ms] if isinstance(te_ms, int | float) else te_ms
    files = ImageFiles(
        as_paths(magnitude),
        as_paths(phase),
        as_paths(real),
        as_paths(imaginary),
        echo_times_s=tuple(float(time) / 1000 for time in times_ms),
        field_strength_t=b0_t,
    )
    if not files.images:
        raise InputError("No image was given. Give magnitude and phase, or real and imaginary.")
    source = image_source(files, resolved, Identity())
    folder = Folder(Path(output), progress)
    with working_in(folder, failure_page=False):
        ((_, done),) = process([Subject((source,))], folder, to_map=True)
    return done
