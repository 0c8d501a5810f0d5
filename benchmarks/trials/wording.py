"""The trials' scores as tables. Finds, false events and time in alarm always stand together."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from fdigen.monitoring.tables import Table, as_text

Scores = Mapping[str, Mapping[str, Any]]
_TOGETHER = "plant", "found", "false events", "healthy time in alarm"


def describe(scores: Scores) -> str:
    field = {name: one for name, one in scores.items() if "kinds" in one}
    incidents = {name: one for name, one in scores.items() if name not in field}
    tables = [_field(field), _kinds(field), _incidents(incidents)]
    return as_text([table for table in tables if table.rows])


def _field(scores: Scores) -> Table:
    if len(scores) > 1:
        means = "found", "named", "wrong", "idle"
        overall = {key: fmean(one[key] for one in scores.values()) for key in means}
        events = sum(one["false_events"] for one in scores.values())
        scores = {**scores, "mean; sum": overall | {"false_events": events}}
    rows = [_row(name, f"{s['found']:.0%}", s, "named", "wrong") for name, s in scores.items()]
    heads = *_TOGETHER, "named rightly", "a wrong name", "calibration"
    return Table("The field trial", heads, rows, [])


def _kinds(scores: Scores) -> Table:
    rows = [
        (
            name,
            kind,
            f"{row['found']}/{row['cases']}",
            "-" if row["delay"] is None else f"{row['delay']:g}",
            f"{row['named']}",
            f"{row['wrong']}",
        )
        for name, one in scores.items()
        for kind, row in one["kinds"].items()
    ]
    heads = "plant", "fault", "found", "median delay", "named rightly", "a wrong name"
    return Table("Its cases, by the kind of fault", heads, rows, [])


def _incidents(scores: Scores) -> Table:
    keys = "late", "covered", "right", "wrong"
    rows = [_row(name, f"{s['found']} of {s['incidents']}", s, *keys) for name, s in scores.items()]
    return Table("The incident trial", (*_TOGETHER, *keys, "calibration"), rows, [])


def _row(name: str, found: str, score: Mapping[str, Any], *keys: str) -> tuple[str, ...]:
    shares = ("-" if score[key] is None else f"{score[key]:.0%}" for key in keys)
    seconds = score.get("calibration_seconds")
    cost = "-" if seconds is None else f"{seconds:.1f} s CPU"
    return name, found, f"{score['false_events']}", f"{score['idle']:.1%}", *shares, cost
