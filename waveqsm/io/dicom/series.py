"""A volume as a series of classic MR images, which every PACS takes."""

from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from waveqsm.io.dicom import attributes
from waveqsm.io.dicom.extra import require_dicom
from waveqsm.io.dicom.folder import replacing_folder
from waveqsm.io.dicom.geometry import stack_slices
from waveqsm.io.dicom.pixels import magnitude_pixels, map_pixels, swi_pixels
from waveqsm.model.errors import blame
from waveqsm.model.identity import Identity
from waveqsm.model.volume import Volume

if TYPE_CHECKING:
    from pydicom import Dataset

Kind = Literal["map", "magnitude", "swi", "minip"]

_KINDS = {
    "map": ("QSM", map_pixels),
    "magnitude": ("MAGNITUDE", magnitude_pixels),
    "swi": ("SWI", swi_pixels),
    "minip": ("MIN_IP", swi_pixels),
}


def write_series(
    folder: Path,
    volume: Volume,
    kind: Kind,
    identity: Identity,
    description: str,
    key: str,
    accession: str = "",
) -> list[Path]:
    """Write a 3D volume (a map in ppm), a file a slice. The folder appears whole or not at all.

    The UIDs follow from `kind`, `identity` and `key`: a repeat gives the same instances, and a
    map that differs needs another key. Give a map and its magnitude the same key.
    """
    require_dicom()
    from pydicom.uid import ExplicitVRLittleEndian

    image_type, to_pixels = _KINDS[kind]
    with blame(folder, ValueError):
        stack = stack_slices(volume)
    pixels = to_pixels(np.nan_to_num(stack.pixels, posinf=0, neginf=0))
    series_uid = attributes.derived_uid("series", kind, astuple(identity), key)
    image = _dataset(
        attributes.derived_series(series_uid, image_type, description)
        | attributes.patient_and_study(identity, key)
        | {"AccessionNumber": accession}
        | attributes.image_plane(stack)
        | attributes.image_pixels(pixels)
    )
    image.ensure_file_meta()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    names = [f"{number:04}.dcm" for number in range(1, len(pixels.stored) + 1)]
    with replacing_folder(folder) as partial:
        for index, name in enumerate(names):
            image.SOPInstanceUID = attributes.derived_uid(series_uid, index)
            image.InstanceNumber = index + 1
            image.ImagePositionPatient = [attributes.decimal(mm) for mm in stack.positions[index]]
            image.PixelData = pixels.stored[index].tobytes()
            image.save_as(partial / name, enforce_file_format=True)
    return [folder / name for name in names]


def _dataset(values: attributes.Attributes) -> "Dataset":
    from pydicom import Dataset

    dataset = Dataset()
    for keyword, value in values.items():
        nested = keyword.endswith("Sequence") and isinstance(value, list)
        setattr(dataset, keyword, [_dataset(item) for item in value] if nested else value)
    return dataset
