"""What every section of the schema is made of, and the short forms that a spec may use."""

from collections import Counter
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator


def _names(value: Any) -> Any:
    """One name stands for a list of one; a SymPy column of symbols, for a list."""
    if isinstance(value, list):
        return [v[0] if isinstance(v, list) and len(v) == 1 else v for v in value]
    return [value] if isinstance(value, str) else value


def keyed(value: Any) -> Any:
    """A list of names stands for a mapping that says nothing more about them."""
    names = _names(value)
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        return value
    if len(set(names)) < len(names):
        raise ValueError(f"'{Counter(names).most_common(1)[0][0]}' is listed twice. Keep one")
    return dict.fromkeys(names)


def labelled(value: Any) -> Any:
    """A list's items go by their places, so that an error finds their lines."""
    return dict(enumerate(value)) if isinstance(value, list) else value


def _rows(value: Any) -> Any:
    if isinstance(value, str):
        return [[value]]
    flat = isinstance(value, list) and value and not any(isinstance(v, list) for v in value)
    return [value] if flat else value


def as_state(value: Any) -> Any:
    return {"initial": value} if isinstance(value, str) else value


def as_parameter(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    if not isinstance(value, str):
        raise ValueError("expected one number, name or expression, or a mapping with 'value'")
    return {"value": _filled(value)}


def as_noises(value: Any) -> Any:
    return {"by_name": value} if isinstance(value, dict) else {"matrix": value}


def _filled(value: Any) -> Any:
    if isinstance(value, str) and not value.strip():
        raise ValueError("this is blank. Give it a value, or remove the key")
    return value


def _choice(value: Any) -> Any:
    word = value.lower() if isinstance(value, str) else None
    return {"yes": "true", "on": "true", "no": "false", "off": "false"}.get(
        word or "", word
    ) or value


def as_linearize(value: Any) -> Any:
    if isinstance(value, dict) and list(value) != ["at"]:
        raise ValueError("write 'estimate', 'trajectory', or {at: {name: value}}")
    if isinstance(value, dict):
        return {"at": value["at"] or {}}
    return {"mode": value} if isinstance(value, str) else value


Value = Annotated[str, BeforeValidator(_filled), WithJsonSchema({"type": ["number", "string"]})]
Names = Annotated[list[str], BeforeValidator(_names, json_schema_input_type=list[str] | str)]
Choice = Annotated[
    Literal["true", "false", "auto"],
    BeforeValidator(_choice),
    WithJsonSchema({"enum": [True, False, "auto", "yes", "no", "on", "off"]}),
]
Rows = Annotated[
    list[list[Value]],
    BeforeValidator(_rows, json_schema_input_type=list[list[Value]] | list[Value] | Value),
]


def key(description: str, default: Any = None) -> Any:
    return Field(default=default, description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_default(cls, data: Any) -> Any:
        if isinstance(data, dict):
            return {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}
        return {} if data is None else data
