"""Reads the `detector` section, and refuses settings that the method would ignore."""

from typing import Any

import sympy as sp

from fdigen.errors import Place, quoted
from fdigen.spec import maxima, schema
from fdigen.spec.declarations import Declarations, check_member
from fdigen.spec.evaluate import constant
from fdigen.spec.parser import names_in
from fdigen.spec.scope import Scope, dependency_order
from fdigen.spec.types import Settings

_RATE = ("false_alarm_rate", "threshold", "calibrated_for", "confirm")
_BANK = ("threshold_from", "window", "min_age", "isolation_level", "onset", "after_alarm")
_GLR = (*_RATE, *_BANK, "search", "isolation", "slow", "limits")
METHOD_KEYS = {
    "glr": _GLR,
    "whitening": _GLR,
    "kitanidis": (*_GLR, "energy_window"),
    "tracking": (*_RATE, "forgetting", "energy_window", "limits"),
    "uio": (*_RATE, "isolation"),
    "parity": (*_RATE[:3], "window", "isolation", "most_faults"),
    "suio": ("generators", "isolation", "observer"),
    "set_membership": ("generators", "update"),
}
_ISOLATION = {
    "single": ("glr", "whitening", "kitanidis"),
    "minmax": ("glr", "whitening", "kitanidis"),
    "none": ("uio", "parity", "suio"),
    "bank": ("uio", "parity", "suio"),
}
_NEUTRAL = {"confirm": "1", "after_alarm": "continue", "most_faults": "1"}
_DEFAULTS: dict[str, dict[str, Any]] = {"parity": {"window": 20}}
_SLOW = {"stiffness": 0.1, "stride": 10}
_COUNTS = {
    "window": (1, maxima.WINDOW),
    "min_age": (0, maxima.SCENARIO_SAMPLES),
    "onset": (0, 10**15),
    "energy_window": (1, maxima.WINDOW),
    "generators": (1, maxima.GENERATORS),
    "confirm": (1, maxima.CONFIRM),
    "most_faults": (1, 50),
    "stride": (1, maxima.WINDOW),
}
_REALS = {
    "false_alarm_rate": (1e-100, 0.5),
    "calibrated_for": (1e-100, 0.5),
    "threshold": (1e-100, 1e100),
    "isolation_level": (1e-100, 1.0),
    "forgetting": (1e-3, 1.0),
    "stiffness": (1e-6, 1.0),
    "limit": (1e-6, 1e100),
}


def read_settings(document: schema.Document, names: Declarations, place: Place) -> Settings:
    method, scope = document.detector.method, names.constants
    given = document.detector.model_dump(exclude_none=True, exclude={"method", "valid_when"})
    if given.get("onset") == "unknown" and "onset" in METHOD_KEYS[method]:
        del given["onset"]
    settings: dict[str, Any] = {"method": method, **_DEFAULTS.get(method, {})}
    for key, text in given.items():
        able = [name for name, keys in METHOD_KEYS.items() if key in keys]
        if key == "isolation":
            able = list(_ISOLATION[text])
        if method not in able and text != _NEUTRAL.get(key):
            raise (place / key).error(
                f"'{method}' cannot honour this. Remove it, or use the method {quoted(able, 'or')}"
            )
        settings[key] = _value(key, text, scope, place / key)
    if document.detector.valid_when is not None:
        settings["valid_when"] = _condition(document, names.measured, place / "valid_when")

    for key in ("false_alarm_rate", "threshold_from"):
        if key in given and "threshold" in given:
            raise (place / key).error("an explicit 'threshold' leaves this unused. Remove one")
    result = Settings(**settings)
    if result.threshold_from is not None:
        check_member(
            result.threshold_from, document.scenarios, "scenario", place / "threshold_from"
        )
    if result.most_faults > 1 and result.isolation != "bank":
        raise (place / "most_faults").error("only 'isolation: bank' names faults. Add that")
    if result.onset is not None and result.slow is not None:
        raise (place / "slow").error("with a known 'onset' the test has no horizon. Remove one")
    if result.search == "recursive" and result.onset is not None:
        raise (place / "search").error("a known 'onset' leaves nothing to search for. Remove one")
    if result.search == "recursive" and result.after_alarm == "track":
        raise (place / "search").error(
            "'after_alarm: track' reviews every onset in the window, and 'recursive' keeps only a "
            "few. Remove one of the two"
        )
    if result.onset is None and result.min_age >= result.window:
        raise (place / "min_age").error(f"leaves no onset to test: keep it under {result.window}")
    return result


def _condition(document: schema.Document, scope: Scope, place: Place) -> sp.Expr | None:
    """None if it always holds."""
    text = str(document.detector.valid_when)
    for name in names_in(text):
        lets = dependency_order(scope.lets, [name]) if name in scope.lets else []
        for used in (name, *(n for let in lets for n in names_in(str(scope.lets[let][0])))):
            if used in scope.declared and used not in (*scope.visible, *scope.lets):
                raise place.error(
                    f"{f'{name!r} uses' if lets else 'it uses'} the {scope.declared[used]} "
                    f"'{used}', which is not measured. Write the condition on signals, their "
                    "past values and parameters"
                )
    condition = scope.expression(text, place)
    tunable = any(parameter.tunable for parameter in document.parameters.values())
    if not condition.free_symbols <= (set() if tunable else scope.numbers.keys()):
        return condition
    if not constant(condition, scope.numbers):
        raise place.error("this is never true, so nothing would be tested")
    return None


def _value(key: str, text: Any, scope: Scope, place: Place) -> Any:
    if key in _COUNTS:
        return scope.count(text, place, *_COUNTS[key])
    if key in _REALS:
        value, (low, high) = scope.number(text, place), _REALS[key]
        if not low <= value <= high:
            raise place.error(f"{value:g} is outside the limits, {low:g} to {high:g}")
        return value
    if key == "slow":
        return _SLOW | {name: _value(name, v, scope, place / name) for name, v in text.items()}
    if key == "limits":
        return {
            test: {name: _value("limit", v, scope, place / test / name) for name, v in row.items()}
            for test, row in text.items()
        }
    return _numbers(text, scope, place) if key == "observer" else text


def _numbers(value: Any, scope: Scope, place: Place) -> Any:
    if isinstance(value, dict):
        return {key: _numbers(item, scope, place / key) for key, item in value.items()}
    if isinstance(value, list):
        return [_numbers(item, scope, place / i) for i, item in enumerate(value)]
    return scope.number(value, place)
