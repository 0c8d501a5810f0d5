"""Reads a `[low, high]`."""

import math

from fdigen.errors import Place
from fdigen.spec.scope import Scope
from fdigen.spec.types import Range

_ENDLESS = ("inf", ".inf", "infinity", "oo")


def read_range(ends: list[str], scope: Scope, place: Place, finite: bool = False) -> Range:
    values = [_end(end, scope, place) for end in ends]
    if len(values) != 2 or values[0] >= values[1]:
        raise place.error("give its range as [low, high], with low under high")
    if finite and not all(map(math.isfinite, values)):
        raise place.error("both ends of this range must be finite")
    return values[0], values[1]


def optional_range(ends: list[str] | None, scope: Scope, place: Place) -> Range | None:
    """None also for a range that rules nothing out."""
    found = None if ends is None else read_range(ends, scope, place)
    return None if found == (-math.inf, math.inf) else found


def check_inside(value: float, limits: Range | None, place: Place) -> None:
    if limits and not limits[0] <= value <= limits[1]:
        raise place.error(f"{value:g} is outside its range, {limits[0]:g} to {limits[1]:g}")


def _end(text: str, scope: Scope, place: Place) -> float:
    word = text.strip().lstrip("+-")
    if word.lower() in _ENDLESS and word not in scope.declared:
        return -math.inf if text.strip().startswith("-") else math.inf
    return scope.number(text, place)
