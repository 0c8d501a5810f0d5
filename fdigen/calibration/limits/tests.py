"""Gives each test of a statistical detector its limit, and adds a slow test where logs allow."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fdigen.calibration.limits.check import Limited, checked, counted
from fdigen.calibration.limits.tail import WIDEST, limits_for
from fdigen.calibration.logs import Logs
from fdigen.design.base import Design
from fdigen.design.derive import derive
from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.panel import SIDE_SHARE, Test
from fdigen.design.kalman.slow import ONSETS
from fdigen.evaluation.recordings import Recording, runs_of
from fdigen.pipeline import compile_quickly
from fdigen.scalar.matrix import Floats
from fdigen.spec.documents import with_settings, written
from fdigen.spec.types import Spec

# The slow test's filter has this share of the process noise, and so follows a fault little.
STIFFNESS = 0.05
# It looks back so many windows, if the logs hold so many such horizons to set its limit by.
WINDOWS, FEWEST_HORIZONS = 6, 4
# A tail is taken to so many times the highest peak, which costs 22% in a fault's size. Logs hold
# few peaks of a slow test, so its tail is taken as far as any limit may go.
EXCESS = 1.5
# Noise moves a reading of which this share of the changes are undone within three samples.
FLICKERING = 0.05

ENERGY, WHOLE = Test("energy", ""), Test("fast", "")


def set_limits(spec: Spec, logs: Logs, rate: float) -> Limited:
    """`spec` is fitted. Its own `slow` stays; its threshold and limits are replaced."""
    spec = with_settings(spec, limits=None, calibrated_for=written(rate))
    shaped = any(fault.profile is not None for fault in spec.faults.values())
    has_bank = shaped and spec.detector.method in ("glr", "whitening", "kitanidis")
    if has_bank and spec.detector.slow is None:
        spec = with_settings(spec, slow=_slow(spec, logs.recordings))
    probe = derive(
        with_settings(spec, threshold=None, after_alarm=None, false_alarm_rate=written(rate))
    )
    # It never alarms, so that no alarm can change its tests.
    module = compile_quickly(probe)
    results = [one.run(module, math.inf, detail=True) for one in logs.recordings]
    healthy, floors = _tests(probe, results, has_bank)
    counts = counted(results, logs)
    columns = np.nan_to_num(np.column_stack([healthy[test] for test in floors]), posinf=0)

    slow, lowest = np.array([test.kind == "slow" for test in floors]), np.array([*floors.values()])

    tracks = has_bank and (_may_track(spec) or spec.detector.after_alarm == "track")
    # A tracker holds an alarm for about a window, however briefly a test passed its limit.
    lasts = probe.event_window if tracks else 1

    def limits_from(part: np.ndarray) -> Floats:
        rows, found, window = columns[part & counts], lowest.copy(), probe.event_window
        found[~slow] = limits_for(rows[:, ~slow], lowest[~slow], rate / lasts, window, EXCESS)
        tail = SIDE_SHARE * rate, WINDOWS * window, WIDEST
        found[slow] = limits_for(rows[:, slow], lowest[slow], *tail)
        return found

    limits = dict(zip(floors, limits_from(counts).tolist(), strict=True))
    needed = limits.pop(ENERGY, 0.0)
    shapes = [v for t, v in limits.items() if t.kind == "fast" and not _of_sensor(spec, t.name)]
    threshold = rounded_up(float(np.median(shapes or [probe.threshold.value])))
    design = _with_threshold(spec, threshold, rate, needed) if needed or not has_bank else None
    if has_bank:
        threshold = design.threshold.value if design else threshold
        table: dict[str, dict[str, str]] = {}
        for test, values in healthy.items():
            if test in limits:
                entry = rounded_up(limits[test] / threshold)
            elif test.kind == "repeats" and _runs_are_bounded(spec, test.name, logs):
                entry = WIDEST * (np.nanmax(values[counts], initial=0) + 1) + 2
            else:
                continue
            table.setdefault(test.kind, {})[test.name] = f"{entry:g}"
        spec = with_settings(spec, limits=table, **{"after_alarm": "track"} if tracks else {})
        design = _with_threshold(spec, threshold, rate, 0.0)
    assert design is not None
    alarms = np.zeros(len(counts), dtype=bool)
    for fold in logs.folds:
        alarms |= fold & counts & np.any(columns > limits_from(~fold), axis=1)
    model = floors[ENERGY] if has_energy_alone(spec) else probe.threshold.value
    return checked(design, logs, alarms, rate, model, has_energy_alone(spec))


def _tests(
    probe: Design, results: Sequence[Any], has_bank: bool
) -> tuple[dict[Test, Floats], dict[Test, float]]:
    """Each test by sample; and of those with a tail, the limit if the model held."""

    def joined(field: str) -> Floats:
        return np.concatenate([getattr(result, field) for result in results])

    model, derived = probe.threshold.value, probe.derived
    healthy, floors = {WHOLE: joined("statistic")}, {WHOLE: model}
    if has_bank:
        tests = [Test(*test) for test in derived["tests"]]
        healthy = dict(zip(tests, joined("tests").T, strict=True))
        # The model's own limit for a slow test is only a loose bound.
        floors = {
            test: model * (multiple if test.kind == "fast" else 1)
            for test, multiple in zip(tests, derived["limits"], strict=True)
            if test.kind != "repeats"
        }
    if derived.get("energy_threshold", math.inf) < math.inf:
        healthy[ENERGY], floors[ENERGY] = joined("energy"), derived["energy_threshold"]
    return healthy, floors


def _with_threshold(spec: Spec, level: float, rate: float, energy: float) -> Design:
    """An energy test's threshold follows the same setting, raised until it is `energy`."""
    by_rate = has_energy_alone(spec)
    while True:
        setting = {"false_alarm_rate": written(rate, 2)} if by_rate else {"threshold": f"{level:g}"}
        # An explicit threshold leaves the others unused, and a spec may not hold what is unused.
        unused = dict.fromkeys(("threshold", "false_alarm_rate", "threshold_from"))
        design = derive(with_settings(spec, **unused | setting))
        short = energy - design.derived.get("energy_threshold", np.inf)
        # Past these limits the energy test's own rate is too small for a double.
        if short <= 0 or (rate <= 1e-100 if by_rate else level > 1400):
            return design
        level, rate = rounded_up(level + short), max(1e-100, rate * math.exp(-short / 2 - 0.1))


def has_energy_alone(spec: Spec) -> bool:
    """With no limit on any drift, `tracking` has no other test, and takes a rate."""
    return spec.detector.method == "tracking" and not any(f.limit for f in spec.faults.values())


def rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.3g}")


def _of_sensor(spec: Spec, name: str) -> bool:
    fault = spec.faults.get(name)
    return bool(fault and fault.failure and fault.site == "output")


def _may_track(spec: Spec) -> bool:
    """Only a tracker sees a fault end. The spec's own choice stands."""
    bank, chosen = Bank.of(spec), "after_alarm" in spec.document.get("detector", {})
    able = bank.onset is None and bool(bank.profiles) and not (bank.joint or bank.recursive)
    return able and not chosen


def _slow(spec: Spec, recordings: Sequence[Recording]) -> dict[str, str] | None:
    """Each stretch starts a new filter, so only long ones show what this test comes to."""
    window, can = spec.detector.window, spec.detector.onset is None and Bank.of(spec).profiles
    lengths = np.array([end - start for one in recordings for start, end in runs_of(one.mask)])
    for horizon in range(WINDOWS * max(window, 50), 2 * window - 1, -ONSETS) if can else ():
        if lengths[lengths >= 2 * horizon].sum() >= FEWEST_HORIZONS * horizon:
            return {"stiffness": f"{STIFFNESS:g}", "stride": str(max(1, round(horizon / ONSETS)))}
    return None


def _runs_are_bounded(spec: Spec, fault: str, logs: Logs) -> bool:
    """Whether the logs tell how long a reading can repeat. With no noise, it can for ever."""
    output = str(spec.faults[fault].target)
    column = logs.joined[:, spec.signals.index(output)]
    changes = np.diff(column[np.isfinite(column)])
    moved = np.flatnonzero(changes)
    flickers = (np.diff(np.sign(changes[moved])) != 0) & (np.diff(moved) <= 3)
    return spec.reading(output).held or flickers.sum() > FLICKERING * max(len(moved), 100)
