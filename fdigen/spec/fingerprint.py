"""A hash of a spec's meaning, which saved states carry."""

import dataclasses
import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from fdigen.spec.normal_form import NormalForm, digest
from fdigen.spec.symbols import number
from fdigen.spec.types import Dynamics, Reading, Spec, Spread

__all__ = ["digest", "model_fingerprint"]

# These change a detector's decisions or its tests, but not what its state means.
_NOT_THE_MODEL = {
    *("name", "description", "scenarios", "parameters", "place", "document", "limit"),
    *("false_alarm_rate", "threshold", "threshold_from", "isolation_level", "min_age"),
    *("parameter_ranges", "lets", "written", "limits", "calibrated_for"),
}
_DEFAULTS: dict[str, Any] = {"readings": {}}
# Elsewhere a mapping's order is the order of the saved numbers.
_IN_ANY_ORDER = {"operating_point", "sources", "observer", "slow"}


def model_fingerprint(spec: Spec) -> str:
    """Saved states carry this, so it must not change between releases for the same spec."""
    # A parameter that faults act on goes by the first of their names, and others by their values.
    faulted = {f.target: n for n, f in reversed([*spec.faults.items()]) if f.site == "parameter"}
    form = NormalForm()
    for symbol, definition in spec.parameters.items():
        mark = sp.Symbol(f"@{faulted[symbol.name]}") if symbol.name in faulted else 0
        form.define(symbol, definition + mark)
    faults = {
        name: replace(fault, target=f"@{faulted[fault.target]}")
        if fault.site == "parameter" and fault.target not in spec.unknowns
        else fault
        for name, fault in spec.faults.items()
    }

    def canonical(value: Any, key: str = "") -> Any:
        if isinstance(value, Spread):
            kind = "variance" if value.kind == "std" else value.kind
            return [kind, canonical(value.variance), canonical(value.center)]
        if dataclasses.is_dataclass(value):
            # Defaults are left out, so that a later release may add a field.
            return {
                field.name: canonical(getattr(value, field.name), field.name)
                for field in dataclasses.fields(value)
                if field.name not in _NOT_THE_MODEL
                and getattr(value, field.name) != _DEFAULTS.get(field.name, field.default)
            }
        if isinstance(value, Mapping):
            names = sorted(value) if key in _IN_ANY_ORDER else value
            return [[name, canonical(value[name])] for name in names]
        if isinstance(value, list | tuple | sp.MatrixBase):
            return [canonical(item) for item in value]
        if isinstance(value, float):
            return form.spelled(number(value)) if math.isfinite(value) else str(value)
        return form.spelled(value) if isinstance(value, sp.Expr) else value

    plain = _said_one_way(replace(spec, faults=faults))
    return digest(json.dumps(canonical(plain), sort_keys=True))


def _said_one_way(spec: Spec) -> Spec:
    """Without labels, or defaults that were written out, and with diagonal covariances by name."""
    model, detector = spec.model, spec.detector
    if detector.isolation in ("single", "none"):
        detector = replace(detector, isolation=None)
    if isinstance(model, Dynamics) and model.discretization and model.substeps == 1:
        model = replace(model, substeps=None)
    groups: dict[str, Any] = {}
    for key, names in (("process", getattr(model, "states", ())), ("measurement", spec.outputs)):
        group = getattr(spec.noise, key)
        if not isinstance(group, Mapping) and group.is_diagonal():
            variances = zip(names, group.diagonal(), strict=True)
            group = {name: Spread("variance", size, spec.place) for name, size in variances}
        if isinstance(group, Mapping):
            groups[key] = {n: s for n, s in group.items() if (s.size, s.center) != (0, 0)}
    readings = {n: replace(r, column=None, unit=None, seen=None) for n, r in spec.readings.items()}
    return replace(
        spec,
        model=model,
        detector=detector,
        noise=replace(spec.noise, **groups),
        faults={name: replace(fault, range=None) for name, fault in spec.faults.items()},
        readings={name: reading for name, reading in readings.items() if reading != Reading()},
    )
