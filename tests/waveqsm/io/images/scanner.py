"""The small head as DICOM series, laid out as a Siemens scanner exports them."""

import numpy as np
import pydicom
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

from tests.waveqsm.io.images.head import AFFINE, FIELD_T, TIMES_MS, echoes
from tests.waveqsm.io.images.spellings import integers

LPS = np.diag([-1, -1, 1, 1]) @ AFFINE


def export_scan(folder, name="Müller^Erika", patient="P0471", study="1.2.3", number=5, z=None):
    z = echoes() if z is None else z
    who = {"PatientName": name, "PatientID": patient, "StudyInstanceUID": study}
    export_series(folder, np.abs(z), "M", number, **who)
    scale = {"RescaleSlope": 2, "RescaleIntercept": -4096}
    export_series(folder, integers(0, 4096)(z), "P", number + 1, **who, **scale)


def export_series(folder, values, part, number, **attributes):
    folder.mkdir(parents=True, exist_ok=True)
    image = pydicom.Dataset()
    image.ensure_file_meta()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    spacing = np.linalg.norm(LPS[:3, :3], axis=0).round(6)
    image.set_pixel_data(np.zeros(values.shape[1::-1], "u2"), "MONOCHROME2", 12)
    image.update(
        {
            "SpecificCharacterSet": "ISO_IR 100",
            "SOPClassUID": MRImageStorage,
            "Modality": "MR",
            "Manufacturer": "SIEMENS",
            "ImageType": ["ORIGINAL", "PRIMARY", part, "ND"],
            "PatientBirthDate": "19611224",
            "PatientSex": "F",
            "PatientPosition": "HFS",
            "StudyDate": "20260102",
            "StudyTime": "101500",
            "StudyDescription": attributes["PatientName"],
            "ImageComments": attributes["PatientName"],
            "ProtocolName": f"gre {attributes['PatientID']}",
            "FrameOfReferenceUID": "1.2.9",
            "SeriesInstanceUID": generate_uid(entropy_srcs=[str(number), str(attributes)]),
            "SeriesNumber": number,
            "ScanningSequence": "GR",
            "MRAcquisitionType": "3D",
            "RepetitionTime": 30,
            "MagneticFieldStrength": FIELD_T,
            "ImageOrientationPatient": (LPS[:3, :2] / spacing[:2]).T.round(8).ravel().tolist(),
            "PixelSpacing": [spacing[1], spacing[0]],
            "SliceThickness": spacing[2],
        }
        | attributes
    )
    for echo, index in np.ndindex(values.shape[3], values.shape[2]):
        image.EchoNumbers, image.EchoTime = echo + 1, TIMES_MS[echo]
        image.InstanceNumber = 1 + index + echo * values.shape[2]
        image.ImagePositionPatient = (LPS @ [0, 0, index, 1])[:3].round(5).tolist()
        image.SOPInstanceUID = f"{image.SeriesInstanceUID[:56]}.{image.InstanceNumber}"
        image.PixelData = np.rint(values[:, :, index, echo].T).astype("<u2").tobytes()
        name = (
            f"{image.PatientName}.{image.StudyInstanceUID}.{number}.{image.InstanceNumber:04}.IMA"
        )
        image.save_as(folder / name, enforce_file_format=True)
