"""Reads the `detector` section, and refuses settings that the method would ignore."""

from typing import Any

from fdigen.errors import Place, quoted
from fdigen.spec import maxima, schema
from fdigen.spec.declarations import check_member
from fdigen.spec.scope import Scope
from fdigen.spec.types import Settings

_RATE = ("false_alarm_rate", "threshold", "confirm")
_BANK = ("threshold_from", "window", "min_age", "isolation_level", "onset", "after_alarm")
_GLR = (*_RATE, *_BANK, "isolation", "slow", "limits")
METHOD_KEYS = {
    "glr": _GLR,
    "whitening": _GLR,
    "kitanidis": (*_GLR, "energy_window"),
    "tracking": (*_RATE, "forgetting", "energy_window", "limits"),
    "uio": (*_RATE, "isolation"),
    "parity": ("false_alarm_rate", "threshold", "window", "isolation", "most_faults"),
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
    "threshold": (1e-100, 1e100),
    "isolation_level": (1e-100, 1.0),
    "forgetting": (1e-3, 1.0),
    "stiffness": (1e-6, 1.0),
    "limit": (1e-6, 1e100),
}


def read_settings(document: schema.Document, scope: Scope, place: Place) -> Settings:
    method = document.detector.method
    given = document.detector.model_dump(exclude_none=True, exclude={"method"})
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
    if result.onset is None and result.min_age >= result.window:
        raise (place / "min_age").error(f"leaves no onset to test: keep it under {result.window}")
    return result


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
