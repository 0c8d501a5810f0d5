"""The schema as an editor needs it: there, YAML has numbers and nulls, and not only text."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from fdigen.spec.schema import Document

_NULL = {"type": "null"}


class _ForEditors(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        """A key with no value counts as left out. Only plain defaults are worth showing."""
        inner = self.generate_inner(schema["schema"])
        choices = inner.get("anyOf", [inner])
        found: JsonSchemaValue = {"anyOf": [*(c for c in choices if c != _NULL), _NULL]}
        if (default := schema.get("default")) and isinstance(default, str):
            number = default.replace(".", "", 1).isdigit()
            found["default"] = (float if "." in default else int)(default) if number else default
        return found

    def tagged_union_schema(self, schema: Any) -> JsonSchemaValue:
        """By `if` and `then`, so that an editor judges a model by its own kind alone."""
        kinds = schema["choices"]
        return {
            "type": "object",
            "required": ["kind"],
            "properties": {"kind": {"enum": list(kinds)}},
            "allOf": [
                {
                    "if": {"required": ["kind"], "properties": {"kind": {"const": kind}}},
                    "then": self.generate_inner(choice),
                }
                for kind, choice in kinds.items()
            ],
        }


def json_schema() -> dict[str, Any]:
    found = Document.model_json_schema(schema_generator=_ForEditors)
    return {"$schema": _ForEditors.schema_dialect} | found | {"title": "fdigen spec"}
