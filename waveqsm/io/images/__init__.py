"""Images that were reconstructed elsewhere: NIfTI files, BIDS folders and DICOM folders."""

from waveqsm.io.images.bids import find_bids, is_bids
from waveqsm.io.images.choice import choose
from waveqsm.io.images.dicom_folder import convert_dicom, is_dicom
from waveqsm.io.images.files import ImageFiles
from waveqsm.io.images.read import LoadedImage, read_image
from waveqsm.io.images.subjects import ImageSession

__all__ = [
    "ImageFiles",
    "ImageSession",
    "LoadedImage",
    "choose",
    "convert_dicom",
    "find_bids",
    "is_bids",
    "is_dicom",
    "read_image",
]
