"""Hashes of a spec: of its meaning, for saved states, and of its words, for `build --check`."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import sympy as sp

from fdigen.spec.symbols import number
from fdigen.spec.types import Spec, Spread

# These change a detector's decisions or its tests, but not what its state means.
_NOT_THE_MODEL = {
    *("name", "description", "scenarios", "parameters", "place", "document", "limit"),
    *("false_alarm_rate", "threshold", "threshold_from", "isolation_level", "min_age"),
}


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def source_fingerprint(spec: Spec) -> str:
    """Changes with any key or value, but not with comments or layout."""
    return digest(json.dumps([spec.name, spec.document]))


def model_fingerprint(spec: Spec) -> str:
    """Saved states carry this, so it must not change between releases for the same spec."""
    faulted = {sp.Symbol(f.target) for f in spec.faults.values() if f.site == "parameter"}
    written: dict[sp.Symbol, sp.Expr] = {}
    for symbol, definition in spec.parameters.items():
        written[symbol] = definition.xreplace(written)
        if symbol in faulted:
            written[symbol] += symbol

    def canonical(value: Any) -> Any:
        if isinstance(value, Spread):
            kind = "variance" if value.kind == "std" else value.kind
            return [kind, canonical(value.variance), canonical(value.center)]
        if dataclasses.is_dataclass(value):
            # Defaults are left out, so that a later release may add a field.
            return {
                field.name: canonical(getattr(value, field.name))
                for field in dataclasses.fields(value)
                if field.name not in _NOT_THE_MODEL and getattr(value, field.name) != field.default
            }
        if isinstance(value, Mapping):
            return [[key, canonical(item)] for key, item in value.items()]
        if isinstance(value, list | tuple | sp.MatrixBase):
            return [canonical(item) for item in value]
        if isinstance(value, sp.Expr):
            return _spelled(value.xreplace(written))
        return _spelled(number(value)) if isinstance(value, float) else value

    return digest(json.dumps(canonical(spec), sort_keys=True))


def _spelled(expression: sp.Expr) -> str:
    if expression.is_Number:
        return f"{float(expression):.12g}"
    if expression.is_Symbol:
        return str(expression.name)
    parts = [_spelled(argument) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        parts = sorted(part for part in parts if not (expression.is_Mul and part == "1"))
        if len(parts) == 1:
            return parts[0]
    return f"{type(expression).__name__}({','.join(parts)})"
