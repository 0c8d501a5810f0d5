"""Checks plain data against the schema, and words the first mismatch for the user."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from fdigen.errors import Place, SpecError, quoted, suggestion
from fdigen.spec import schema

FORMAT_VERSION = "1"

_KINDS: dict[str, type[BaseModel]] = {
    kind: section
    for section in get_args(schema.Document.model_fields["model"].annotation)
    for kind in get_args(section.model_fields["kind"].annotation)
}
_SHAPES = {
    "dict_type": "a mapping of 'key: value' lines",
    "model_attributes_type": "a mapping of 'key: value' lines",
    "list_type": "a list in [ ]",
    "string_type": "one number, name or expression",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
}


def validate(data: Any, root: Place) -> schema.Document:
    if not isinstance(data, dict):
        raise root.error("a spec is a mapping with keys such as 'model', 'noise' and 'faults'")
    if data.get("fdigen") not in (None, FORMAT_VERSION, f"{FORMAT_VERSION}.0"):
        raise (root / "fdigen").error(
            f"this fdigen reads format {FORMAT_VERSION}, not {data['fdigen']}. Upgrade fdigen"
        )
    try:
        return schema.Document.model_validate(data)
    except ValidationError as error:
        # A misspelt key explains the missing one that comes with it.
        first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        raise _worded(first, root) from None


def _worded(error: ErrorDetails, root: Place) -> SpecError:
    place, section, parent = _locate(error["loc"], root)
    kind, found, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "extra_forbidden":
        key = str(error["loc"][-1])
        return place.error(f"unknown key '{key}'. {suggestion(key, parent.model_fields)}")
    if kind == "missing":
        key = str(error["loc"][-1])
        return place.error(f"'{key}' is missing. Add it. {parent.model_fields[key].description}")
    if kind == "union_tag_not_found":
        return (place / "kind").error(f"'kind' is missing. Choose from {quoted(_KINDS, 'or')}")
    if kind == "union_tag_invalid":
        tag = context["tag"]
        return (place / "kind").error(f"unknown kind '{tag}'. {suggestion(tag, _KINDS)}")
    if kind == "literal_error":
        options = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return place.error(f"{_shown(found)} is not a choice. {suggestion(str(found), options)}")
    if kind == "model_type":
        keys = quoted(section.model_fields, "or")
        return place.error(f"expected a mapping with {keys}, but found {_shown(found)}")
    if kind in _SHAPES:
        return place.error(f"expected {_SHAPES[kind]} but found {_shown(found)}")
    return place.error(str(context.get("error", error["msg"])))


def _locate(
    steps: tuple[str | int, ...], root: Place
) -> tuple[Place, type[BaseModel], type[BaseModel]]:
    """The place that the user wrote, the section there, and the section around it."""
    place = root
    section: type[BaseModel] = schema.Document
    parent, skip = section, 0
    for depth, step in enumerate(steps):
        if depth == 1 and steps[0] == "model":
            section = _KINDS[str(step)]
            continue
        if skip or isinstance(step, int):
            place, skip = place / step, 0
            continue
        parent = section
        if section is not schema.NoiseGroup and (section, step) != (schema.Linearize, "mode"):
            place = place / step
        if step in section.model_fields:
            annotation = section.model_fields[step].annotation
            skip = "dict[" in str(annotation)
            section = next(_sections_in(annotation), section)
    return place, section, parent


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "nothing" if value is None else repr(str(value)[:60])
