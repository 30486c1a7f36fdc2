"""Tissue fields in NIfTI files to a susceptibility map."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from inversion.problem import Orientation
from waveqsm import __version__
from waveqsm.api.paths import Paths, listed
from waveqsm.io.atomic import replacing
from waveqsm.io.derivative import sidecar_of
from waveqsm.io.fields import read_fields
from waveqsm.io.nifti import write_volume
from waveqsm.model.errors import InputError
from waveqsm.model.progress import Progress, silent
from waveqsm.model.volume import Volume, voxel_size_mm
from waveqsm.pipeline.inverting import choose_inverter, phase_scale


@dataclass(frozen=True)
class Inversion:
    """The files that `invert` wrote, and how."""

    map: Path
    sidecar: Path
    settings: Mapping[str, float]  # every value that the method used, by name
    warnings: tuple[str, ...]


def invert(
    fields: Paths,
    *,
    mask: str | Path,
    magnitude: Paths | None = None,
    te_ms: float,
    b0_t: float,
    b0_directions: Sequence[Sequence[float]] | None = None,
    method: str = "ndi",
    settings: Mapping[str, float] | None = None,
    weights: str | Path | None = None,
    device: str = "cpu",
    output: str | Path,
    progress: Progress = silent,
) -> Inversion:
    """Invert tissue fields in ppm, one a head orientation, and write the map in ppm.

    All images share the first field's grid, in any storage order. There is one `magnitude` for all
    fields or one for each. `b0_directions` gives B0 for each field in that file's voxel axes;
    a single field may leave it to the affine. `settings` overrides what the method would choose.
    For the method "single-step", `fields` are wrapped phase images in radians. "vandi" and "unet"
    run on `device`, with the file `weights` from `train`; "vandi" has shipped ones.
    """
    paths, magnitudes, output = listed(fields), listed(magnitude or []), Path(output)
    sidecar = _free_sidecar(output, inputs=[*paths, *magnitudes, Path(mask)])
    scale = phase_scale(te_ms, b0_t)
    inverter = choose_inverter(method, settings or {}, Path(weights) if weights else None, device)
    wrapped, model = inverter.takes_wrapped_phase, inverter.model
    directions = [] if b0_directions is None else list(b0_directions)
    given = read_fields(paths, Path(mask), magnitudes, directions, scale if wrapped else None)
    parts = zip(given.fields_ppm, given.magnitudes, given.b0_directions, strict=True)
    orientations = [Orientation(*part, scale) for part in parts]
    voxel_mm, source = voxel_size_mm(given.affine), ", ".join(map(str, paths))
    solution = inverter.solve_volumes(orientations, given.mask, voxel_mm, source, progress)
    warnings = (*given.warnings, *solution.warnings)
    description = {
        "Units": "ppm",
        "Sources": [path.name for path in paths],
        "Mask": Path(mask).name,
        "Magnitudes": [path.name for path in magnitudes],
        "EchoTime": float(te_ms) / 1000,
        "MagneticFieldStrength": float(b0_t),
        "B0Directions": given.b0_directions,
        "Method": method,
        "Settings": {name: float(value) for name, value in solution.settings.items()},
        **({"Model": model.about} if model else {}),
        "Costs": solution.costs,
        "Warnings": warnings,
        "GeneratedBy": [{"Name": "waveqsm", "Version": __version__}],
    }
    with replacing(sidecar) as scratch:
        scratch.write_text(json.dumps(description, indent=2) + "\n", encoding="utf-8")
        write_volume(output, Volume(solution.chi_ppm, given.affine))
    return Inversion(output, sidecar, solution.settings, warnings)


def _free_sidecar(output: Path, inputs: Sequence[Path]) -> Path:
    if not output.name.endswith((".nii", ".nii.gz")) or output.is_dir():
        raise InputError(f"{output} cannot hold a map. Name a file that ends in .nii or .nii.gz.")
    sidecar = sidecar_of(output)
    if sidecar.is_dir():
        raise InputError(f"{sidecar} is a folder, so the map can have no sidecar. Rename either.")
    for path in inputs:
        if path.name and sidecar_of(path).resolve() == sidecar.resolve():
            raise InputError(
                f"{output} would overwrite the input {path} or its sidecar. Choose another name."
            )
    return sidecar
