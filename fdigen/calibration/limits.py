"""Gives each test of a GLR detector a limit of its own, and adds a slow test where logs allow."""

import math
from collections.abc import Sequence

import numpy as np

from fdigen.calibration.documents import with_settings
from fdigen.calibration.outcome import Outcome
from fdigen.calibration.replay import Probe
from fdigen.calibration.tail import level_for
from fdigen.calibration.threshold import rounded_up, with_threshold
from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.panel import SIDE_SHARE, Test
from fdigen.design.kalman.slow import ONSETS
from fdigen.evaluation.recordings import Recording
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

STIFFNESS = 0.05
# The slow test's horizon is this many windows, and the logs must hold this many horizons.
WINDOWS, FEWEST_HORIZONS = 6, 4
# About how many independent values the slow test takes in a horizon.
LOOKS = 6
# No limit is further than this above its test's healthy peak.
WIDEST_MARGIN = 3.0
# The sensors' tests grow with the length of an episode, which logs tell only roughly.
SENSOR_MARGIN = 2.0
# Noise moves a reading of which this share of the changes are undone within three samples.
FLICKERING = 0.05


def has_bank(spec: Spec) -> bool:
    shaped = any(fault.profile is not None for fault in spec.faults.values())
    return shaped and spec.detector.method in ("glr", "whitening", "kitanidis")


def set_test_limits(spec: Spec, recordings: Sequence[Recording], rate: float) -> Outcome:
    """`spec` is fitted. Its own `slow` stays; its threshold and limits are replaced."""
    spec = with_settings(spec, limits=None)
    if spec.detector.slow is None:
        spec = with_settings(spec, slow=_slow(spec, sum(int(one.mask.sum()) for one in recordings)))
    probe = Probe(spec, recordings, rate, detail=True)
    model, derived = probe.design.threshold.value, probe.design.derived
    tests, columns = (
        [Test(*test) for test in derived["tests"]],
        np.nan_to_num(probe.values("tests")),
    )
    healthy = dict(
        zip(tests, columns.T if len(columns) else np.zeros((len(tests), 1)), strict=True)
    )
    floors = {test: model * m for test, m in zip(tests, derived["limits"], strict=True)}

    sensors = {n for n, fault in spec.faults.items() if fault.failure and fault.site == "output"}
    banked = {t: v for t, v in healthy.items() if t.kind == "fast" and t.name not in sensors}
    limits = _fast_limits(banked, floors, rate, probe.design.event_window)
    threshold = rounded_up(float(np.median([*limits.values()] or [model])))
    for test, values in healthy.items():
        if test.kind == "slow":
            limits[test] = max(model, _slow_limit(values, rate, spec))
        elif test.kind == "fast" and test.name in sensors:
            limits[test] = max(floors[test], SENSOR_MARGIN * values.max())

    if needed := probe.needed_energy:
        threshold = with_threshold(spec, threshold, rate, needed).threshold.value
    written: dict[str, dict[str, str]] = {}
    for test, values in healthy.items():
        if test in limits:
            multiple = rounded_up(limits[test] / threshold)
            written.setdefault(test.kind, {})[test.name] = f"{multiple:g}"
        elif _runs_are_bounded(spec, test.name, recordings):
            longest = WIDEST_MARGIN * (values.max() + 1) + 2
            written.setdefault(test.kind, {})[test.name] = f"{longest:g}"
    spec = with_settings(
        spec, limits=written, **{"after_alarm": "track"} if _may_track(spec) else {}
    )
    return Outcome(with_threshold(spec, threshold, rate, needed), model)


def _may_track(spec: Spec) -> bool:
    """Only a tracker sees a fault end. The spec's own choice stands."""
    bank, chosen = Bank.of(spec), "after_alarm" in spec.document.get("detector", {})
    able = bank.onset is None and bool(bank.profiles) and not (bank.joint or bank.recursive)
    return able and not chosen


def _slow(spec: Spec, samples: int) -> dict[str, str] | None:
    window = spec.detector.window
    horizon = min(WINDOWS * max(window, 50), samples // FEWEST_HORIZONS)
    if spec.detector.onset is not None or horizon < 2 * window or not Bank.of(spec).profiles:
        return None
    return {"stiffness": f"{STIFFNESS:g}", "stride": str(max(1, round(horizon / ONSETS)))}


def _fast_limits(
    healthy: dict[Test, Floats], floors: dict[Test, float], rate: float, window: int
) -> dict[Test, float]:
    """What the worst test did, another may do in other logs: each gets some room towards it."""
    share = rate * (1 - SIDE_SHARE) / max(len(healthy), 1)
    levels = {
        test: level_for(values, share, window, floors[test]) for test, values in healthy.items()
    }
    worst = max(levels.values(), default=0.0)
    return {
        test: max(floors[test], min(math.sqrt(level * worst), 2 * level))
        for test, level in levels.items()
    }


def _slow_limit(values: Floats, rate: float, spec: Spec) -> float:
    """No model tells this test's scale, so its peak does. A χ² tail grows as the log of rarity."""
    assert spec.detector.slow is not None
    horizons = len(values) / (ONSETS * spec.detector.slow["stride"])
    margin = math.log(rate * SIDE_SHARE) / -math.log(max(LOOKS * horizons, 2))
    return float(np.clip(margin, 1, WIDEST_MARGIN) * values.max())


def _runs_are_bounded(spec: Spec, fault: str, recordings: Sequence[Recording]) -> bool:
    """Whether the logs tell how long a reading can repeat. With no noise, it can for ever."""
    output = str(spec.faults[fault].target)
    column = np.concatenate([one.rows[:, spec.signals.index(output)] for one in recordings])
    changes = np.diff(column[np.isfinite(column)])
    moved = np.flatnonzero(changes)
    flickers = (np.diff(np.sign(changes[moved])) != 0) & (np.diff(moved) <= 3)
    return spec.reading(output).held or flickers.sum() > FLICKERING * max(len(moved), 100)
