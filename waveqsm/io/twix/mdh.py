"""The binary layout of a twix file, as twixtools defines it."""

import importlib.util
from pathlib import Path
from types import ModuleType

import numpy as np


def _load(name: str) -> ModuleType:
    """Load one self-contained module of twixtools. The package would import pyplot and SciPy."""
    package = importlib.util.find_spec("twixtools")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("No module named 'twixtools'", name="twixtools")
    source = Path(package.origin).with_name(f"{name}.py")
    spec = importlib.util.spec_from_file_location(f"twixtools.{name}", source)
    assert spec is not None
    assert spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


_file, _line = _load("hdr_def"), _load("mdh_def")

DIRECTORY: np.dtype[np.void] = _file.MultiRaidFileHeader  # opens a VD, VE or XA file
LINE_HEADER: np.dtype[np.void] = np.dtype(_line.Scan_header)  # VD and later: one for a line,
CHANNEL_HEADER: np.dtype[np.void] = np.dtype(_line.Channel_header)  # then one for each channel
VB_HEADER: np.dtype[np.void] = np.dtype(_line.VB17_header)  # VB: the whole header each channel

PACKET_LENGTH_MASK = 2**25 - 1


def flag_mask(*names: str) -> int:
    """Return the bits of a line's EvalInfoMask that have these names."""
    return sum(1 << _line.mask_dict[name] for name in names)


def byte_offset(layout: np.dtype[np.void], field: str) -> int:
    assert layout.fields is not None
    return int(layout.fields[field][1])
