"""What every section of the spec has in common."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, StringConstraints, model_validator

from comarca.errors import suggestion

Text = Annotated[str, StringConstraints(min_length=1)]


class Section(BaseModel):
    """A TOML table: frozen, strictly typed, and closed to unknown keys."""

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        known = [field.alias or name for name, field in cls.model_fields.items()]
        unknown = [
            f"unknown key `{key}`."
            + (suggestion(str(key), known) or f" The keys here are {', '.join(known)}.")
            for key in table
            if key not in known
        ]
        if unknown:
            raise ValueError("\n".join(unknown))
        return {key: _frozen(value) for key, value in table.items()}


def _frozen(value: Any) -> Any:
    return tuple(_frozen(item) for item in value) if isinstance(value, list) else value
