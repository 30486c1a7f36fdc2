"""One head, stored in each of the ways that converters store it."""

import json
import struct
from dataclasses import replace
from functools import partial

import nibabel
import numpy as np

from tests.waveqsm.io.images.head import AFFINE, FIELD_T, TIMES_S, echoes
from waveqsm.io.images import ImageFiles

SAGITTAL = [[2, -1], [0, -1], [1, 1]]
CORONAL = [[0, -1], [2, 1], [1, 1]]


def save(path, values, affine=AFFINE, order=None, scaling=None, encoding="utf-8", **fields):
    """Write an image, and a sidecar if there are fields. `scaling` is a slope and an intercept."""
    path.parent.mkdir(parents=True, exist_ok=True)
    image = nibabel.Nifti1Image(values.astype("f4") if values.dtype == float else values, affine)
    nibabel.save(image.as_reoriented(np.array(order)) if order else image, path)
    if scaling:
        with path.open("r+b") as file:
            file.seek(112)
            file.write(struct.pack("<ff", *scaling))
    if fields:
        sidecar = path.with_name(path.name.split(".")[0] + ".json")
        sidecar.write_text(json.dumps(fields), encoding=encoding)
    return path


def given(magnitude, phase):
    return ImageFiles(
        tuple(magnitude), tuple(phase), echo_times_s=TIMES_S, field_strength_t=FIELD_T
    )


def one_file(folder, encode=np.angle, scaling=None, orders=(None, None), suffix=".nii", z=None):
    z = echoes() if z is None else z
    magnitude = save(folder / f"a{suffix}", np.abs(z), order=orders[0])
    phase = save(folder / f"b{suffix}", encode(z), order=orders[1], scaling=scaling)
    return given([magnitude], [phase])


def integers(low, high):
    def encode(z):
        steps = np.rint((np.angle(z) + np.pi) / (2 * np.pi) * (high - low)) % (high - low)
        return (steps + low).astype(np.int16)

    return encode


def file_an_echo(folder, parts=None, encoding="utf-8", name="sub-1", z=None, **fields):
    """Write BIDS, with the echo times and the field strength in sidecars."""
    z = echoes() if z is None else z
    paths = [
        tuple(
            save(
                folder / name.split("_")[0] / f"anat/{name}_echo-{echo + 1}_part-{part}_MEGRE.nii",
                encode(z[:, :, :, echo]),
                encoding=encoding,
                **{"EchoTime": time, "MagneticFieldStrength": FIELD_T} | fields,
            )
            for echo, time in enumerate(TIMES_S)
        )
        for part, encode in (parts or {"mag": np.abs, "phase": np.angle}).items()
    ]
    return ImageFiles(*paths)


def real_and_imaginary(folder, z=None):
    files = file_an_echo(folder, {"real": np.real, "imag": np.imag}, z=z)
    return ImageFiles(real=files.magnitude, imaginary=files.phase)


def shuffled(folder):
    files = file_an_echo(folder)
    return replace(files, phase=files.phase[::-1])


def shuffled_without_sidecars(folder):
    files = file_an_echo(folder)
    for sidecar in folder.rglob("*.json"):
        sidecar.unlink()
    return given(files.magnitude[::-1], files.phase[1:] + files.phase[:1])


def times_in_one_sidecar(folder):
    fields = {"EchoTime": TIMES_S, "MagneticFieldStrength": FIELD_T}
    phase = save(folder / "b.nii", np.angle(echoes()), **fields)
    return ImageFiles((save(folder / "a.nii", np.abs(echoes())),), (phase,))


def merged_magnitude(folder):
    return replace(file_an_echo(folder), magnitude=one_file(folder).magnitude)


def nans_in_the_air(folder):
    return one_file(folder, z=np.where(np.abs(echoes()) < 100, np.nan, echoes()))


SPELLINGS = {
    "radians": one_file,
    ".nii.gz": partial(one_file, suffix=".nii.gz"),
    "0..2 pi": partial(one_file, encode=lambda z: np.angle(z) % (2 * np.pi)),
    "0..4095": partial(one_file, encode=integers(0, 4096)),
    "-4096..4094": partial(one_file, encode=lambda z: 2 * integers(-2048, 2048)(z)),
    "-2048..2047": partial(one_file, encode=integers(-2048, 2048)),
    "16 bits": partial(one_file, encode=integers(-32768, 32768)),
    "milliradians": partial(one_file, encode=lambda z: np.rint(1000 * np.angle(z)).astype("i2")),
    "degrees": partial(one_file, encode=partial(np.angle, deg=True)),
    "cycles": partial(one_file, encode=lambda z: np.angle(z) / (2 * np.pi)),
    "right slope": partial(one_file, encode=integers(0, 4096), scaling=(np.pi / 2048, -np.pi)),
    "slope to -4096": partial(one_file, encode=integers(0, 4096), scaling=(2, -4096)),
    "wrong slope on radians": partial(one_file, scaling=(0.00117, 0)),
    "stale Siemens slope on radians": partial(one_file, scaling=(2, -4096)),
    "wrong slope on integers": partial(one_file, encode=integers(0, 4096), scaling=(0.001, 0)),
    "sagittal": partial(one_file, orders=(SAGITTAL, SAGITTAL)),
    "coronal": partial(one_file, orders=(CORONAL, CORONAL)),
    "parts in different orders": partial(one_file, orders=(None, SAGITTAL)),
    "echoes on the fifth axis": lambda folder: one_file(folder, z=echoes()[:, :, :, None]),
    "NaNs": nans_in_the_air,
    "a file an echo": file_an_echo,
    "byte-order mark": partial(file_an_echo, encoding="utf-8-sig"),
    "UTF-16 sidecars": partial(file_an_echo, encoding="utf-16"),
    "files out of order": shuffled,
    "numbered files out of order": shuffled_without_sidecars,
    "times in one sidecar": times_in_one_sidecar,
    "merged magnitude": merged_magnitude,
    "real and imaginary": real_and_imaginary,
    "real and imaginary for magnitude and phase": partial(
        file_an_echo, parts={"real": np.real, "imag": np.imag}
    ),
    "alternating slices": lambda folder: real_and_imaginary(
        folder, echoes() * (-1) ** np.arange(echoes().shape[2])[:, None]
    ),
}
