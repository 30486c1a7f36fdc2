"""Whether DICOM output is installed."""

from importlib.util import find_spec

from waveqsm.model.errors import InputError


def require_dicom() -> None:
    """Say what to install, if anything. Call it before a run starts."""
    if not (find_spec("pydicom") and find_spec("pynetdicom")):
        raise InputError("DICOM output needs the extra `dicom`. In a clone: pip install '.[dicom]'")
