"""The two parts of a complex image, read onto one grid and checked to be what they claim."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from waveqsm.io.images.names import Part
from waveqsm.io.images.phase_units import to_radians, wraps
from waveqsm.io.images.sidecar import Sidecar
from waveqsm.io.nifti import GridMismatchError, StoredVolume, onto_grid, read_stored
from waveqsm.model.errors import InputError, blame
from waveqsm.model.volume import Affine, FloatVolume, Volume

_MAX_NEGATIVE_FRACTION = 0.02  # of a magnitude's voxels: interpolation leaves a few below zero
_MAX_UNDERSHOOT = 0.1  # of its largest value


def read_parts(
    first: Sequence[Sidecar],
    second: Sequence[Sidecar],
    polar: bool,
    warnings: list[str],
    notes: list[str],
) -> tuple[list[FloatVolume], list[FloatVolume], Affine]:
    """Return magnitude and radians if `polar`, else real and imaginary parts; an array a file."""
    roles: tuple[Part, Part] = ("magnitude", "phase") if polar else ("real", "imaginary")
    for sidecars, role in zip((first, second), roles, strict=True):
        _check_stated_part(sidecars, role)
    stored = _on_one_grid([*first, *second], warnings)
    affine, stored_second = stored[0].affine, stored[len(first) :]
    values = [volume.scaled() for volume in stored[: len(first)]]
    if np.array_equal(values[0], stored_second[0].scaled(), equal_nan=True):
        raise InputError(
            f"{first[0].image} and {second[0].image} hold the same image. "
            f"Give one {roles[0]} and one {roles[1]} image."
        )
    if not polar:
        return values, [volume.scaled() for volume in stored_second], affine
    _check_magnitude(first[0], values[0], second[0], stored_second[0].scaled())
    if (unit := second[0].text("Units")).lower() in ("hz", "rad/s", "t", "ppm"):
        raise InputError(
            f"{second[0].image} is a field map in {unit}, not phase. Give the phase images, "
            "or pass a tissue field in ppm to `waveqsm invert`."
        )
    paths = [sidecar.image for sidecar in second]
    return values, to_radians(paths, stored_second, warnings, notes), affine


def _check_stated_part(sidecars: Sequence[Sidecar], role: Part) -> None:
    """Refuse a file stated to be its partner. Other labels are often stale copies, so they pass."""
    partner = {"magnitude": "phase", "real": "imaginary", "imaginary": "real"}.get(role)
    for sidecar in sidecars:
        if partner and sidecar.stated_part == partner:
            raise InputError(
                f"{sidecar.image} was given as {role}, but its name or sidecar says {partner}. "
                f"Are {role} and {partner} swapped?"
            )


def _on_one_grid(sidecars: Sequence[Sidecar], warnings: list[str]) -> list[StoredVolume]:
    """Read every file into the storage order of the first."""
    reference = read_stored(sidecars[0].image)
    warnings.extend(reference.warnings)
    volumes = [reference]
    for sidecar in sidecars[1:]:
        stored = read_stored(sidecar.image)
        with blame(f"{sidecar.image} does not match {sidecars[0].image}", GridMismatchError):
            volume = Volume(stored.values, stored.affine)
            volume = onto_grid(volume, reference.values.shape, reference.affine)
        volumes.append(replace(stored, values=volume.data, affine=volume.affine))
    return volumes


def _check_magnitude(
    magnitude_file: Sidecar, magnitude: FloatVolume, phase_file: Sidecar, phase: FloatVolume
) -> None:
    """Refuse a magnitude that is signed or wraps, as phase does."""
    known = magnitude[np.isfinite(magnitude) & (magnitude != 0)]
    if known.size == 0:
        raise InputError(f"{magnitude_file.image} is empty. Give the scan's magnitude image.")
    undershoots = known.min() < -_MAX_UNDERSHOOT * known.max()
    signed = undershoots and np.mean(known < 0) > _MAX_NEGATIVE_FRACTION
    phase_is_signed = np.mean(phase < 0) > _MAX_NEGATIVE_FRACTION
    if not signed and (phase_is_signed or not wraps(magnitude) or wraps(phase)):
        return
    remedy = f"Are magnitude and phase swapped? The phase given was {phase_file.image}."
    if phase_is_signed:
        remedy = "If the two files are real and imaginary parts, give them as such."
    raise InputError(
        f"{magnitude_file.image} was given as magnitude, but "
        f"{'has many negative values' if signed else 'wraps as phase does'}. {remedy}"
    )
