"""The base of every table in a protocol."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Frozen, finite, and closed to keys that it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, populate_by_name=True
    )
