"""NIfTI files, read as float32 with their affine in mm."""

from pathlib import Path

import nibabel
import numpy as np
from isal import igzip

from waveqsm.errors import InputError
from waveqsm.io.atomic import replacing
from waveqsm.volume import Volume


def read_volume(path: Path) -> Volume:
    """Return the file's scaled values, in its own storage order and dimensions."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        image = nibabel.load(path)
        assert isinstance(image, nibabel.Nifti1Pair)
        data = image.get_fdata(dtype=np.float32)
    except Exception as error:
        raise InputError(
            f"{path} is not a complete NIfTI image. Copy or convert it again."
        ) from error
    return Volume(data, np.asarray(image.affine, dtype=np.float64))


def write_volume(path: Path, volume: Volume) -> None:
    """Write a mask as uint8 and anything else as float32. A name ending in .gz is compressed."""
    data = volume.data.astype(np.uint8 if volume.data.dtype == bool else np.float32, copy=False)
    image = nibabel.Nifti1Image(data, volume.affine)
    image.set_qform(volume.affine, code="scanner")
    image.set_sform(volume.affine, code="scanner")
    image.header.set_xyzt_units("mm", "sec")
    with replacing(path) as scratch, scratch.open("wb") as file:
        if path.suffix == ".gz":
            with igzip.IGzipFile("", "wb", 1, file, mtime=0) as packed:
                image.to_stream(packed)
        else:
            image.to_stream(file)
