"""The `ismrmrd` package, which is an extra, and which names the flags of a line."""

from importlib.util import find_spec

from waveqsm.model.errors import InputError


def require_mrd() -> None:
    if not find_spec("ismrmrd"):
        raise InputError("MRD files need the extra `mrd`. In a clone: pip install '.[mrd]'")


def flag_mask(*names: str) -> int:
    """Return the bits of the flags ACQ_IS_<name>, which the format counts from 1."""
    import ismrmrd

    return sum(1 << getattr(ismrmrd, f"ACQ_IS_{name}") - 1 for name in names)
