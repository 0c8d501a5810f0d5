"""Searches for the smallest size of a fault that is found in the logs, and sees what is named."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from fdigen.analysis.onsets import CLEAR, POWER
from fdigen.design.base import UNDETECTABLE
from fdigen.evaluation.injection import LARGEST_LOSS, Case, Injector, is_direct
from fdigen.evaluation.log_result import Injected
from fdigen.scalar.matrix import Floats
from fdigen.spec.evaluate import constant
from fdigen.spec.symbols import SAMPLE, TIME
from fdigen.spec.types import Fault, Spec

# The search climbs by this factor, at most so many times, and then halves the last step.
RUNG, RUNGS, HALVINGS = 3.0, 16, 5
# A fault that changes a signal by this many times its whole span is looked for no further.
SPANS = 10.0
# A detector is of no use for a fault that it finds less often than this at any possible size.
USEFUL = 0.5
# Past this loss, making up for it takes more than the whole command, which is all there is to lose.
HALF = 0.5
# A stuck or noisy signal shows only over time, so it is given this many windows and readings.
PATIENCE, READINGS = 4, 20
# The search looks for an alarm so many times in each run. Each look costs a call from Python.
PIECES = 16


def time_allowed(fault: Fault, window: int, spacing: float) -> int:
    """The samples in which to alarm. Its signal has a reading every `spacing` samples."""
    if fault.failure:
        return max(PATIENCE * window, round(READINGS * spacing))
    return max(window, round(spacing))


def direction(spec: Spec, name: str) -> float:
    """The sign with which a fault is tried: one that its range allows."""
    low, high = spec.faults[name].range or (-math.inf, math.inf)
    if low >= 0 or spec.faults[name].failure:
        return 1.0
    return -1.0 if high <= 0 else _usual_sign(spec, name)


class Sizer:
    def __init__(
        self, module: ModuleType, injector: Injector, cases: Sequence[Case], logs: Sequence[Floats]
    ) -> None:
        self.injector, self.spec, self.cases = injector, injector.spec, cases
        self.detector, self.window = module.Detector(), injector.design.event_window
        joined = np.concatenate(logs)
        self.spans = np.nan_to_num(np.fmax.reduce(joined) - np.fmin.reduce(joined))

    def measure(self, name: str, within: int) -> Injected:
        fault, sign, guess = self.spec.faults[name], direction(self.spec, name), self._guess(name)
        # A gain is not lost while its signal is zero, nor is a signal stuck while it rests.
        reach = {case: self._reach(case, name, sign * guess, within) for case in self.cases}
        cases = [case for case in self.cases if reach[case] > 0]
        loses = fault.gain and sign < 0
        possible = abs(fault.range[sign > 0]) if fault.range else math.inf
        size = tried = math.nan
        if cases and fault.failure != "stuck":
            top = SPANS * guess / min(1.0, float(np.median([reach[case] for case in cases])))
            if loses:
                top = LARGEST_LOSS if fault.site == "input" else 1.0
            size = _smallest(self._passes(cases, name, sign, within), min(guess, top), top)
            tried = min(CLEAR * size, possible, top)

        runs = {case: self._run(case, name, sign * tried, within) for case in cases}
        delays = {c: int(run.alarm.argmax()) for c, run in runs.items() if run.alarm[:within].any()}
        names = [{n for e in runs[c].events for n in (*e.faults, e.fault) if n} for c in delays]
        others = Counter(other for named in names for other in sorted(named - {name}))
        sized = math.isfinite(size) and not fault.gain
        moves = [self._reach(c, name, sign * size, d + 1) for c, d in delays.items() if sized]
        return Injected(
            fault=name,
            through_model=not is_direct(fault),
            within=within,
            cases=len(cases),
            size=sign * size,
            outside_range=possible < size < math.inf,
            beyond_span=bool(moves and np.median(moves) > 1),
            needs_feedback=loses and fault.site == "input" and HALF < size < math.inf,
            tried=sign * tried,
            found=len(delays),
            delay=float(np.median([*delays.values()])) if delays else math.nan,
            named=sum(named == {name} for named in names),
            wrong=sum(bool(named - {name}) for named in names),
            mistaken_for=others.most_common(1)[0][0] if others else None,
            useless=len(delays) < USEFUL * len(cases),
        )

    def _guess(self, name: str) -> float:
        fault, size = self.spec.faults[name], self.injector.design.sizes.get(name, math.inf)
        if fault.gain:
            return min(size, 0.1) if size > 0 else 0.1
        if fault.site in ("input", "output"):
            return float(self.spans[self.spec.signals.index(fault.target)]) / 100 or 1.0
        return size if 0 < size < UNDETECTABLE else 1.0

    def _reach(self, case: Case, name: str, size: float, within: int) -> float:
        """The largest change of any signal, as a share of its span."""
        change = np.abs(self.injector.rows(case, name, size) - case.rows[case.onset : case.end])
        shares = change[:within] / np.where(self.spans > 0, self.spans, 1.0)
        return float(np.fmax.reduce(shares, axis=None, initial=0.0))

    def _passes(
        self, cases: list[Case], name: str, sign: float, within: int
    ) -> Callable[[float], bool]:
        """What is found at one size is taken to be found at all larger ones."""
        least_found, most_missed = dict.fromkeys(cases, math.inf), dict.fromkeys(cases, 0.0)
        allowed = int((1 - POWER) * len(cases) + 1e-9)

        def passes(size: float) -> bool:
            misses = 0
            for case in sorted(cases, key=lambda case: -most_missed[case]):
                if most_missed[case] < size < least_found[case]:
                    found = self._alarms(case, name, sign * size, within)
                    (least_found if found else most_missed)[case] = size
                misses += size <= most_missed[case]
                if misses > allowed:
                    return False
            return True

        return passes

    def _alarms(self, case: Case, name: str, size: float, within: int) -> bool:
        """It stops at the first alarm, since following a fault costs far more than finding it."""
        self.detector._s[:] = case.snapshot
        rows = self.injector.rows(case, name, size)[:within]
        pieces = np.array_split(rows, min(PIECES, len(rows)))
        return any(self.detector.run(piece).alarm.any() for piece in pieces)

    def _run(self, case: Case, name: str, size: float, within: int) -> Any:
        self.detector._s[:] = case.snapshot
        return self.detector.run(self.injector.rows(case, name, size)[: within + self.window])


def _smallest(passes: Callable[[float], bool], start: float, top: float) -> float:
    """Infinite if no size up to `top` passes."""
    low = high = start
    if passes(start):
        for _ in range(RUNGS):
            low, high = low / RUNG, low
            if not passes(low):
                break
    else:
        for _ in range(RUNGS):
            low, high = high, min(high * RUNG, top)
            if high > low and passes(high):
                break
        else:
            return math.inf
    for _ in range(HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if passes(middle) else (middle, high)
    return float(f"{high:.3g}")


def _usual_sign(spec: Spec, name: str) -> float:
    """The direction in which the scenarios inject a fault. Without one, a gain is lost."""
    for scenario in spec.scenarios.values():
        if name in scenario.faults:
            k = float(scenario.samples)
            known = spec.values | {SAMPLE: k, TIME: k * spec.sample_time}
            if scenario.faults[name].size.free_symbols <= known.keys():
                return -1.0 if constant(scenario.faults[name].size, known) < 0 else 1.0
    return -1.0 if spec.faults[name].gain else 1.0
