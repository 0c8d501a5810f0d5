"""Finds the reading in an MQTT message: a number, or JSON with `value` and optionally `time`."""

import datetime
import json
import math
import time
from typing import Any

from fdigen.live.links import Message, garbled
from fdigen.records.times import TimeKind

LONGEST_PAYLOAD = 65_536
_SWITCHES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
# Unix times in nanoseconds, microseconds and milliseconds are larger than these.
_TICKS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))


def decoded(payload: bytes, signal: int, name: str, stored: bool) -> Message:
    """Where several signals share a topic, each has the key of its `name` in place of `value`."""
    try:
        if len(payload) > LONGEST_PAYLOAD:
            raise ValueError
        text = payload.decode("utf-8-sig").strip(" \t\r\n\0")
        fields = json.loads(text) if text.startswith("{") else {"value": text.strip('"')}
        value = number(fields["value" if "value" in fields else name])
        stamp = next((fields[key] for key in ("time", "timestamp", "ts") if key in fields), None)
        moment = (time.time(), "utc") if stamp is None else _moment(stamp)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return garbled(signal, repr(payload[:40])[1:])
    value = value if _is_good(fields.get("quality", True)) else math.nan
    return Message(signal, value, *moment, time.monotonic(), stored)  # type: ignore[arg-type]


def number(value: Any) -> float:
    if isinstance(value, str) and ("_" in value or value.lower() in _SWITCHES):
        return float(_SWITCHES.get(value.lower(), "no number"))
    return math.nan if value is None else float(value)


def _is_good(quality: object) -> bool:
    """As a number, good is 0 in OPC UA, and 192 to 255 in the older OPC."""
    if isinstance(quality, str) and not quality.isdecimal():
        return quality.lower().startswith(("good", "ok", "valid"))
    if isinstance(quality, bool) or not isinstance(quality, str | int | float):
        return quality is not False
    return float(quality) == 0 or 192 <= float(quality) <= 255


def _moment(stamp: Any) -> tuple[float, TimeKind]:
    try:
        seconds = float(stamp)
    except ValueError:
        date = datetime.datetime.fromisoformat(stamp)
        zone = date.tzinfo or datetime.UTC
        return date.replace(tzinfo=zone).timestamp(), "utc" if date.tzinfo else "date"
    if isinstance(stamp, bool) or not abs(seconds) < 1e20:
        raise ValueError
    return seconds / next((ticks for least, ticks in _TICKS if seconds > least), 1.0), "seconds"
