"""Arguments that several functions of the API take."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from waveqsm.errors import InputError
from waveqsm.io.protocol import load_protocol
from waveqsm.protocol import Protocol
from waveqsm.protocol.inversion import InversionSettings

Paths = str | Path | Sequence[str | Path]


def as_paths(given: Paths) -> tuple[Path, ...]:
    listed = [given] if isinstance(given, str | Path) else given
    return tuple(Path(path).absolute() for path in listed)


def map_protocol(
    protocol: str | Path | None,
    *,
    mask: str | Path | None,
    labels: str | Path | None,
    method: str | None,
) -> Protocol:
    """Return the protocol with what was given beside it. Another method brings its own settings."""
    settings = load_protocol(protocol).replacing(
        "phase", mask=mask and Path(mask).absolute(), labels=labels and Path(labels).absolute()
    )
    if method is None or method == settings.inversion.method:
        return settings
    try:
        return settings.model_copy(update={"inversion": InversionSettings(method=method)})
    except ValidationError as error:
        raise InputError(f"method: {error.errors()[0]['ctx']['error']}") from error
