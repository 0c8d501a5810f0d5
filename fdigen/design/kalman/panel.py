"""All the tests of a Kalman-based detector, each with a limit of its own.

A limit is a multiple of the threshold, and the statistic is the largest test over its multiple.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from fdigen.design.base import Threshold
from fdigen.design.kalman.bank import Bank, information_by_age
from fdigen.design.kalman.failures import detectable_ratio, failed_sensors
from fdigen.design.kalman.signatures import SignatureSystem
from fdigen.design.kalman.slow import SlowTest
from fdigen.design.kalman.thresholds import detectable_energy
from fdigen.errors import suggestion
from fdigen.model.discrete import DiscreteModel
from fdigen.spec.types import Spec

# The share of the false-alarm rate that is left to the tests beside the method's own.
SIDE_SHARE = 0.1
# A size is well outside its range once it is this share of the range's width past an end.
RANGE_SLACK = 0.25
# A fault that changes the dynamics is estimated to first order, and can seem this much larger.
BENT = 3.0


class Test(NamedTuple):
    """`kind` is 'fast', 'slow' or 'repeats', whose limit is in samples, or 0 if it is learnt."""

    kind: str
    name: str


def main_share(spec: Spec) -> float:
    """Of the false-alarm rate, for the method's own test."""
    others = spec.detector.slow or any(fault.failure for fault in spec.faults.values())
    return 1 - SIDE_SHARE if others else 1.0


@dataclass(frozen=True)
class Panel:
    model: DiscreteModel
    limits: dict[Test, float]
    # Of every fault with a signature, whichever test takes it.
    full_bank: Bank
    # The stuck actuators that the method's own bank does not test.
    side_bank: Bank | None
    slow: SlowTest | None
    # The chance of a false alarm in the method's own test, at the threshold.
    own_rate: float
    # The chance of a false alarm that each of the tests beside the method's own may add.
    side_rate: float
    side_tests: int

    @classmethod
    def of(cls, model: DiscreteModel, main: Bank | None, threshold: Threshold) -> "Panel":
        spec = model.plant.spec
        whole = replace(Bank.of(spec), delay=main.delay if main else 0)
        slow = SlowTest.of(model, whole)
        apart = whole.commands and (main is None or main.joint)
        side_bank = replace(whole.only(whole.commands), joint=False) if apart else None
        stuck, noisy = failed_sensors(spec, "stuck"), failed_sensors(spec, "noise")
        slow_faults = slow.bank.profiles if slow else ()
        count = len(whole.commands) + 2 * len(stuck) + len(noisy) + len(slow_faults)
        side = threshold.rate * SIDE_SHARE / (1 - SIDE_SHARE)
        rate = min(max(side / max(count, 1), 1e-100), 0.01)

        def multiple(statistics: int, degrees: int) -> float:
            return round(max(1.0, stats.chi2.isf(rate / statistics, degrees) / threshold.value), 3)

        limits = {Test("fast", name): 1.0 for name in (main.tests if main else ())}
        limits |= {Test("fast", name): multiple(whole.window, 2) for name in whole.commands}
        limits |= {Test("fast", name): multiple(1, 2) for name in (*stuck, *noisy)}
        limits |= {Test("repeats", name): 0.0 for name in stuck}
        if slow:
            # If the model holds, the filter understates no variance by more than this.
            worst = multiple(2 * slow.bank.onsets, 2) / slow.stiffness**2
            limits |= {Test("slow", name): round(worst, 3) for name in slow_faults}
        limits |= _given_limits(spec, limits)
        return cls(model, limits, whole, side_bank, slow, threshold.rate, rate, count)

    @property
    def spec(self) -> Spec:
        return self.model.plant.spec

    @property
    def stuck(self) -> tuple[str, ...]:
        return failed_sensors(self.spec, "stuck")

    @property
    def noisy(self) -> tuple[str, ...]:
        return failed_sensors(self.spec, "noise")

    @property
    def watches_sensors(self) -> bool:
        return bool(self.stuck or self.noisy)

    @property
    def consults(self) -> bool:
        """Whether any test runs apart from the method's own."""
        return bool(self.watches_sensors or self.side_bank or self.slow)

    @property
    def stuck_inputs(self) -> tuple[str, ...]:
        return tuple(self.full_bank.commands)

    @property
    def repeat_evidence(self) -> float:
        """Minus the log of the chance at which a run of equal readings is too long."""
        return -math.log(max(self.side_rate, 1e-14))

    @property
    def derived(self) -> dict[str, Any]:
        tests = [list(test) for test in self.limits]
        return {"tests": tests, "limits": list(self.limits.values())} if tests else {}

    @property
    def notes(self) -> list[str]:
        notes = []
        if self.slow:
            notes.append(
                f"A second filter, with {self.slow.stiffness:g} of the process noise, tests the "
                f"last {self.slow.bank.window} samples for slow faults."
            )
        if self.spec.detector.limits:
            notes.append("Each test has a limit of its own, as a multiple of the threshold.")
        return notes

    def index(self, kind: str, name: str) -> int:
        return list(self.limits).index(Test(kind, name))

    def whole(self, threshold: Threshold) -> Threshold:
        """The method's own threshold, with the false alarms that the other tests add."""
        if not self.side_tests:
            return threshold
        added = self.side_tests * self.side_rate
        origin = f"{threshold.origin}; the other tests add at most {added:.2g}"
        return replace(threshold, rate=min(1.0, threshold.rate + added), origin=origin)

    def possible_sizes(self, fault: str) -> tuple[float, float]:
        """Its range, with room for the error of a linearized estimate, but no other sign."""
        low, high = self.spec.faults[fault].range or (-math.inf, math.inf)
        finite = [abs(end) for end in (low, high) if math.isfinite(end)]
        slack = RANGE_SLACK * (high - low if len(finite) == 2 else sum(finite))
        if self.spec.faults[fault].site in (None, "parameter") and self.model.varies_with:
            low, high, slack = min(low - slack, BENT * low), max(high + slack, BENT * high), 0.0
        sign = self.spec.faults[fault].sign
        return 0.0 if sign > 0 else low - slack, 0.0 if sign < 0 else high + slack

    def sizes(self, systems: Sequence[SignatureSystem], threshold: float) -> dict[str, float]:
        """Of the faults outside the method's own test. A stuck sensor is found at any value."""
        sizes = dict.fromkeys(self.stuck, 0.0)
        if self.side_bank:
            sizes |= bank_sizes(self.side_bank, systems, threshold, self)
        shaped = self.full_bank.shaped
        for name in self.noisy:
            columns = np.array([system.direct[:, shaped.index(name)] for system in systems])
            precision = float(np.sum(columns**2, axis=1).max())
            every = self.spec.reading(str(self.spec.faults[name].target)).every
            readings = max(self.spec.detector.window // every, 50)
            ratio = detectable_ratio(threshold * self.limits[Test("fast", name)], readings)
            sizes[name] = math.sqrt((ratio - 1) / precision) if precision else math.inf
        return sizes


def bank_sizes(
    bank: Bank, systems: Sequence[SignatureSystem], threshold: float, panel: Panel
) -> dict[str, float]:
    """The smallest that are found within the window; for a stuck actuator, off its command."""
    information = np.diag(information_by_age(bank.signatures(systems))[-1])
    degrees = len(bank.profiles) if bank.joint else 1
    limits = [threshold * panel.limits[Test("fast", name)] for name in bank.tests]
    needed = {limit: detectable_energy(limit, degrees) for limit in set(limits)}
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.sqrt(np.array([needed[limit] for limit in limits]) / information)
    return dict(zip(bank.profiles, map(float, sizes), strict=True))


def _given_limits(spec: Spec, tests: dict[Test, float]) -> dict[Test, float]:
    given = {}
    for kind, row in (spec.detector.limits or {}).items():
        place = spec.place / "detector" / "limits" / kind
        names = [test.name for test in tests if test.kind == kind]
        if not names:
            kinds = dict.fromkeys(test.kind for test in tests)
            hint = suggestion(kind, kinds) if kinds else "Remove 'limits'"
            raise place.error(f"this detector has no test '{kind}'. {hint}")
        for name, limit in row.items():
            if name not in names:
                raise (place / name).error(
                    f"the test '{kind}' has no limit '{name}'. {suggestion(name, names)}"
                )
            given[Test(kind, name)] = limit
    return given
