"""The base of every table in a protocol."""

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class Section(BaseModel):
    """Frozen, finite, and closed to keys that it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, populate_by_name=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: object, info: ValidationInfo) -> object:
        """pydantic would take `cycles = true` for one cycle."""
        items = value if isinstance(value, list) else [value]
        kind = cls.model_fields[str(info.field_name)].annotation
        if any(isinstance(item, bool) for item in items) and "bool" not in str(kind):
            raise ValueError("true and false are not allowed here. Give a value.")
        return value
