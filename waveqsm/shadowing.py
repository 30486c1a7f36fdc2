"""Many labs have a script named recon.py, which Python finds before our package of that name."""

import sys
from importlib.util import find_spec
from pathlib import Path


def refuse_shadowed_packages() -> None:
    """Stop with one line if `recon` or `inversion` is not the package installed beside us."""
    home = Path(__file__).resolve().parents[1]
    for name in ("recon", "inversion"):
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = getattr(find_spec(name), "origin", None)
        if origin and Path(origin).resolve().parent != home / name:
            raise ImportError(
                f"{origin} hides waveqsm's own package `{name}`. Rename it, to my_{name}.py say."
            )
