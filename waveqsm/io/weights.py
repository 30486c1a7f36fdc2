"""A network's weights as a safetensors file, which runs no code when it is read.

The metadata's one key, `waveqsm`, is JSON: the format's version, the network's name, how it was
trained, and a checksum of all these and the arrays.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from inversion.learned.model import METHOD_OF
from waveqsm.io.atomic import replacing
from waveqsm.model.errors import InputError
from waveqsm.model.volume import FloatVolume

FORMAT_VERSION = 1
SHIPPED = {"vandi": Path(__file__).parents[1] / "weights" / "vandi.safetensors"}

RESTORES_DETAIL = "restores_detail"
"""The key in `training` by which weights ask for `inversion.learned.detail`. Older ones lack it."""

_LARGEST_BYTES = 2 << 30
_REMEDY = "Give a weights.safetensors that `waveqsm train` wrote."


@dataclass(frozen=True, eq=False)
class Weights:
    network: str
    arrays: Mapping[str, FloatVolume]
    training: Mapping[str, Any]

    @property
    def checksum(self) -> str:
        shapes = {name: values.shape for name, values in self.arrays.items()}
        described = json.dumps([self.network, self.training, shapes], sort_keys=True)
        sha = hashlib.sha256(described.encode())
        for name in sorted(self.arrays):
            sha.update(self.arrays[name].tobytes())
        return sha.hexdigest()[:20]


def require_learned(what: str) -> None:
    if not (find_spec("torch") and find_spec("safetensors")):
        raise InputError(f"{what} needs the extra `learned`. In a clone: pip install '.[learned]'")


def write_weights(path: Path, weights: Weights) -> None:
    from safetensors.numpy import save

    about = {
        "format_version": FORMAT_VERSION,
        "network": weights.network,
        "training": weights.training,
        "checksum": weights.checksum,
    }
    with replacing(path) as scratch:
        scratch.write_bytes(save(dict(weights.arrays), {"waveqsm": json.dumps(about)}))


def read_weights(path: Path, remedy: str = _REMEDY) -> Weights:
    from safetensors import SafetensorError, safe_open

    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {cause}. {remedy}")
    if path.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"{path} is too large: the limit is {_LARGEST_BYTES >> 30} GiB. {remedy}")
    try:
        path.open("rb").close()  # safetensors reports any failure to open as a missing file
        with safe_open(path, "numpy") as file:
            about = json.loads((file.metadata() or {}).get("waveqsm", "null"))
            _refuse_foreign(path, about, remedy)
            weights = Weights(about["network"], file.get_tensors(), about["training"])
        whole = weights.checksum == about["checksum"]
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its rights.") from error
    except (SafetensorError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is cut short, damaged or no safetensors file. {remedy}"
        ) from error
    if not whole or not all(np.isfinite(values).all() for values in weights.arrays.values()):
        raise InputError(f"{path} is damaged: it is not as it was written. {remedy}")
    if weights.network not in METHOD_OF:
        raise InputError(f"{path} holds the unknown network {weights.network!r}. Upgrade waveqsm.")
    return weights


def _refuse_foreign(path: Path, about: Any, remedy: str) -> None:
    if about is None:
        raise InputError(f"{path} holds another program's network. {remedy}")
    if about["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has weights format {about['format_version']}, and this waveqsm reads up to "
            f"{FORMAT_VERSION}. Upgrade waveqsm."
        )
