"""Tissue fields in NIfTI files to a susceptibility map."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from inversion import methods
from inversion.learned.model import Model
from inversion.problem import DataError, Orientation, Problem
from waveqsm import __version__
from waveqsm.io.atomic import replacing
from waveqsm.io.fields import Fields, read_fields
from waveqsm.io.nifti import write_volume
from waveqsm.model.errors import InputError, blame, needing_memory
from waveqsm.model.progress import Progress, silent
from waveqsm.model.volume import Vector3, Volume, radians_per_ppm, voxel_size_mm
from waveqsm.pipeline.models import load_model

Paths = str | Path | Sequence[str | Path]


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
    paths, magnitudes, output = _paths(fields), _paths(magnitude or []), Path(output)
    sidecar = _sidecar_of(output, inputs=[*paths, *magnitudes, Path(mask)])
    scale = _phase_scale(te_ms, b0_t)
    with blame("method", DataError):
        wrapped = methods.choose(method, settings or {}).takes_wrapped_phase
        methods.refuse_unused_network(method, has_weights=bool(weights), device=device)
    model = load_model(method, Path(weights) if weights else None, device)
    directions = [] if b0_directions is None else list(b0_directions)
    given = read_fields(paths, Path(mask), magnitudes, directions, scale if wrapped else None)
    with blame(", ".join(map(str, paths)), DataError), needing_memory("The inversion"):
        solution = methods.invert(_problem(given, scale, model), method, settings or {}, progress)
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
        write_volume(output, Volume(solution.chi_ppm.T, given.affine))
    return Inversion(output, sidecar, solution.settings, warnings)


def _problem(given: Fields, scale: float, model: Model | None) -> Problem:
    """Reverse the axes, which puts NIfTI's arrays in C order without a copy."""

    def backwards(vector: Vector3) -> Vector3:
        return vector[2], vector[1], vector[0]

    orientations = tuple(
        Orientation(field.T, weight.T, backwards(direction), scale)
        for field, weight, direction in zip(
            given.fields_ppm, given.magnitudes, given.b0_directions, strict=True
        )
    )
    mask = np.ascontiguousarray(given.mask.T)
    return Problem(orientations, mask, backwards(voxel_size_mm(given.affine)), model)


def _paths(given: Paths) -> list[Path]:
    return [Path(given)] if isinstance(given, str | Path) else [Path(path) for path in given]


def _phase_scale(te_ms: float, b0_t: float) -> float:
    if not 0.5 <= te_ms <= 500:
        raise InputError(f"An echo time of {te_ms:g} ms is not plausible. Give it in milliseconds.")
    if not 0.01 <= b0_t <= 30:
        raise InputError(f"A B0 of {b0_t:g} T is not plausible. Give it in tesla.")
    return radians_per_ppm(float(b0_t), float(te_ms) / 1000)


def _sidecar_of(output: Path, inputs: Sequence[Path]) -> Path:
    if not output.name.endswith((".nii", ".nii.gz")) or output.is_dir():
        raise InputError(f"{output} cannot hold a map. Name a file that ends in .nii or .nii.gz.")
    sidecar = _json_beside(output)
    if sidecar.is_dir():
        raise InputError(f"{sidecar} is a folder, so the map can have no sidecar. Rename either.")
    for path in inputs:
        if path.name and _json_beside(path).resolve() == sidecar.resolve():
            raise InputError(
                f"{output} would overwrite the input {path} or its sidecar. Choose another name."
            )
    return sidecar


def _json_beside(image: Path) -> Path:
    return image.with_name(image.name.removesuffix(".gz").removesuffix(".nii") + ".json")
