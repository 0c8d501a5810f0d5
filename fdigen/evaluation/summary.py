"""From the outcomes of runs to rates, shares and errors."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from scipy import special

from fdigen.analysis.onsets import POWER
from fdigen.design.base import Design
from fdigen.evaluation import intervals, trials
from fdigen.evaluation.result import (
    Detection,
    Errors,
    Estimate,
    FalseAlarms,
    ScenarioResult,
    SweepPoint,
)
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Expectation, Scenario

# A derived threshold is good to this factor in the rate, as in the generated tests.
RATE_FACTOR = 1.4
# What they allow a set-based method that has given up its guarantee.
UNGUARANTEED_RATE = 0.05


def false_alarms(design: Design, scenario: Scenario, outcomes: Floats) -> FalseAlarms:
    alarms, events = outcomes[:, trials.ALARMS], outcomes[:, trials.EVENTS]
    samples, invalid = (int(outcomes[:, c].sum()) for c in (trials.SAMPLES, trials.INVALID))
    valid = max(samples - invalid, 1)
    rate = intervals.clustered_rate(alarms, valid, design.event_window)
    between = intervals.inverse(intervals.clustered_rate(events, valid, 1))
    allowed = RATE_FACTOR * design.threshold.rate
    if design.probe is None and not design.threshold.exact:
        allowed = UNGUARANTEED_RATE
    # A scenario's own `expect` takes the stated rate's place.
    passed = scenario.expect is not None or rate.low <= allowed
    counts = int(alarms.sum()), int(events.sum())
    return FalseAlarms(scenario.name, samples, *counts, rate, between, passed, invalid / samples)


def detection(faults: Sequence[str], injected: Collection[str], outcomes: Floats) -> Detection:
    runs, delays = len(outcomes), _known(outcomes[:, trials.DELAY])
    named, active = outcomes[:, trials.NAMED], outcomes[:, trials.ACTIVE :].sum(axis=0)
    return Detection(
        runs=runs,
        probability=intervals.share(len(delays), runs),
        delay=intervals.mean(delays),
        delay_90=float(np.quantile(delays, 0.9, method="higher")) if len(delays) else math.nan,
        onset_error=_errors(outcomes[:, trials.ONSET_ERROR]),
        magnitude_error=_errors(outcomes[:, trials.SIZE_ERROR]),
        named={name: int(np.sum(named == i)) for i, name in enumerate(faults)},
        unnamed=int(np.sum(named == -1)),
        missed=runs - len(delays),
        wrongly_named={
            name: intervals.share(int(count), runs)
            for name, count in zip(faults, active, strict=True)
            if name not in injected
        },
        diverged=len(_known(outcomes[:, trials.DIVERGED])),
    )


def scenario_result(faults: Sequence[str], scenario: Scenario, outcomes: Floats) -> ScenarioResult:
    injected, expect = tuple(scenario.faults), scenario.expect
    found = detection(faults, injected, outcomes) if injected else None
    if expect is None:
        return ScenarioResult(scenario.name, injected, found, None, None, None, True)
    alarmed = outcomes[:, trials.DELAY] <= (math.inf if expect.within is None else expect.within)
    good = alarmed == expect.alarm if expect.fault is None else outcomes[:, trials.MET]
    met, required = intervals.share(int(good.sum()), len(good)), expect.probability
    return ScenarioResult(
        scenario.name, injected, found, _worded(expect), met, required, met.value >= required
    )


def smallest_size(points: Sequence[SweepPoint]) -> tuple[Estimate, float]:
    """The size that is detected 9 times in 10, and the mean delay there."""
    sizes, found = np.array([p.size for p in points]), [p.detection for p in points]
    chances = np.array(
        [(d.probability.value, d.probability.high, d.probability.low) for d in found]
    )
    size = Estimate(*(_crossing(sizes, column, found[0].runs) for column in chances.T))
    if size.value == math.inf:
        return size, math.nan
    return size, float(np.interp(size.value, sizes, [d.delay.value for d in found]))


def _crossing(sizes: Floats, chances: Floats, runs: int) -> float:
    """Where the chance first reaches POWER. Its probit is nearly linear in the size."""
    reached = np.flatnonzero(chances >= POWER)
    if not len(reached):
        return math.inf
    pair = slice(max(reached[0] - 1, 0), reached[0] + 1)
    edge = min(0.5 / runs, (1 - POWER) / 2)
    probits = special.ndtri(np.clip(chances[pair], edge, 1 - edge))
    return float(np.interp(special.ndtri(POWER), probits, sizes[pair]))


def _known(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _errors(values: Floats) -> Errors:
    known = _known(values)
    if not len(known):
        return Errors(0, math.nan, math.nan)
    return Errors(len(known), float(known.mean()), float(np.sqrt(np.mean(known**2))))


def _worded(expect: Expectation) -> str:
    what = expect.fault or ("an alarm" if expect.alarm else "no alarm")
    return what if expect.within is None else f"{what} within {expect.within}"
