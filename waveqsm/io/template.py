"""The MNI152 template (2009a, symmetric) that nilearn carries in its package."""

from importlib.util import find_spec
from pathlib import Path

from waveqsm.io.nifti import read_volume
from waveqsm.model.atlas import Template
from waveqsm.model.errors import InputError


def read_template() -> Template:
    """Read the files directly: importing nilearn would take longer than reading them."""
    t1, grey, white = (read_volume(template_file(kind)) for kind in ("t1", "gm", "wm"))
    return Template(
        t1.data > 0, grey.data / grey.data.max(), white.data / white.data.max(), t1.affine
    )


def template_file(kind: str) -> Path:
    """Return the file of "t1", "gm" or "wm", or say what to install."""
    package = find_spec("nilearn")
    if package and package.origin:
        name = f"mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz"
        if (path := Path(package.origin).parent / "datasets" / "data" / name).is_file():
            return path
    raise InputError(
        "An atlas needs nilearn's MNI template, from the extra `atlas`. "
        "In a clone: pip install '.[atlas]'"
    )
