"""Arguments that several functions of the API take."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from waveqsm.api.paths import optional_path
from waveqsm.io.protocol import load_protocol
from waveqsm.model.errors import InputError
from waveqsm.protocol import Protocol
from waveqsm.protocol.inversion import InversionSettings
from waveqsm.protocol.phase import PhaseSettings


def map_protocol(
    protocol: str | Path | None,
    *,
    mask: str | Path | None,
    labels: str | Path | None,
    method: str | None,
    weights: str | Path | None,
    device: str | None,
    b0_direction: Sequence[float] | None,
    swi: bool,
    atlas: str | Path | None,
) -> Protocol:
    """Return the protocol with what was given beside it. Another method brings its own settings."""
    settings = load_protocol(protocol).replacing(
        "phase", mask=optional_path(mask), labels=optional_path(labels)
    )
    settings = settings.replacing("outputs", swi=bool(swi) or None, atlas=optional_path(atlas))
    if b0_direction is not None:
        settings = settings.replacing("phase", b0_direction=_direction(b0_direction))
    kept = settings.inversion.model_dump(exclude_unset=True)
    keys = kept if method in (None, settings.inversion.method) else {"method": method}
    given = {"weights": optional_path(weights), "device": device}
    keys |= {key: value for key, value in given.items() if value}
    try:
        return settings.model_copy(update={"inversion": InversionSettings.model_validate(keys)})
    except ValidationError as error:
        raise InputError(f"method: {error.errors()[0]['ctx']['error']}") from error


def _direction(given: Sequence[float]) -> tuple[float, ...] | None:
    try:
        return PhaseSettings(b0_direction=tuple(given)).b0_direction
    except (TypeError, ValidationError) as error:
        raise InputError(
            f"{given} is no direction for B0. Give three numbers, such as 0,1,0."
        ) from error
