"""Siemens raw data to quantitative susceptibility maps.

The names listed here are the public API. Each is imported when it is first used, so that a short
command does not wait for the libraries of a long one.
"""

from importlib import import_module
from typing import Any

from waveqsm.errors import InputError, PacsError
from waveqsm.shadowing import refuse_shadowed_packages

__version__ = "0.1.0"

_HOMES = {
    "Output": "run",
    "compare": "compare",
    "demo": "demo",
    "export_sequence": "export_sequence",
    "gfactor": "gfactor",
    "info": "info",
    "invert": "invert",
    "qsm": "qsm",
    "reconstruct": "reconstruct",
    "run": "run",
    "simulate_scans": "simulate",
    "watch": "watch",
}
__all__ = ["InputError", "PacsError", *_HOMES]

refuse_shadowed_packages()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'waveqsm' has no attribute {name!r}")
    return getattr(import_module(f"waveqsm.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
