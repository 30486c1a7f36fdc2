"""Siemens raw data to quantitative susceptibility maps.

The names listed here and in `waveqsm.arrays` are the public API; all else is private. Each is
imported when it is first used, so that a short command does not wait for the libraries of a long
one.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from waveqsm.caches import provide_caches
from waveqsm.model.errors import InputError, PacsError, VerdictError
from waveqsm.shadowing import refuse_shadowed_packages

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Output",
    "PacsError",
    "VerdictError",
    "compare",
    "demo",
    "export_sequence",
    "gfactor",
    "info",
    "invert",
    "qsm",
    "reconstruct",
    "run",
    "simulate_scans",
    "train",
    "watch",
]

refuse_shadowed_packages()
provide_caches()

if TYPE_CHECKING:
    from waveqsm.api.compare import compare
    from waveqsm.api.demo import demo
    from waveqsm.api.export_sequence import export_sequence
    from waveqsm.api.gfactor import gfactor
    from waveqsm.api.info import info
    from waveqsm.api.invert import invert
    from waveqsm.api.qsm import qsm
    from waveqsm.api.reconstruct import reconstruct
    from waveqsm.api.run import run
    from waveqsm.api.simulate import simulate_scans
    from waveqsm.api.train import train
    from waveqsm.api.watch import watch
    from waveqsm.pipeline.process import Output
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'waveqsm' has no attribute {name!r}")
        module = {"Output": "run", "simulate_scans": "simulate"}.get(name, name)
        return getattr(import_module(f"waveqsm.api.{module}"), name)

    def __dir__() -> list[str]:
        return __all__
