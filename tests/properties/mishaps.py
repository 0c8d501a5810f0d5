"""Seeded mishaps in a healthy log, and whether a detector recovers from each in the stated time."""

from dataclasses import replace

import numpy as np

from fdigen.design.kalman.slow import ONSETS
from fdigen.design.operation.settling import settling_samples
from fdigen.model.simulation import Simulation
from fdigen.reference.made_up import MadeUpData

LONGEST = 200
KINDS = ("wild", "zero", "frozen", "shifted", "missing", "scattered", "tenfold", "fault")
# Of the next fault, and of one that passes, in detectable sizes.
STRENGTH = 3.0


def recovery_time(design):
    """As docs/interface.md states it."""
    slow = design.spec.detector.slow
    horizon = ONSETS * int(slow["stride"]) if slow else 0
    return 6 * design.calm + 2 * settling_samples(design.model) + horizon


class Mishaps:
    """Each ends at `end`. A lasting fault begins at `next_onset`, once the time is up."""

    def __init__(self, design, module):
        self.design, self.module, self.data = design, module, MadeUpData(design)
        self.faults = [n for n in design.spec.faults if 0 < design.sizes.get(n, 0) < np.inf]
        self.end = 3 * design.calm + 100 + LONGEST
        self.recovered = self.end + recovery_time(design)
        self.next_onset = self.recovered + design.calm
        self.rows = self._simulated({})
        self.clean = module.Detector().run(self.rows)
        assert not self.clean.alarm[: self.next_onset].any(), "the log is not healthy"
        assert self.clean.alarm.any(), "the next fault is not found even so"

    def failures(self, count, seed=0):
        random = np.random.default_rng(seed)
        for index in range(count):
            kind = KINDS[index % len(KINDS)]
            length = round(np.exp(random.uniform(0, np.log(LONGEST))))
            what, rows = self._struck(kind, slice(self.end - length, self.end), random)
            if problem := self._problem(self.module.Detector().run(rows)):
                yield f"{what}, for {length} samples: {problem}"

    def _simulated(self, passing):
        lasting = self.data.injection(self.faults[0], self.next_onset, None, STRENGTH)
        scenario = replace(self.data.scenario, faults={self.faults[0]: lasting} | passing)
        return Simulation(self.design.spec, scenario).run(self.next_onset + 2 * self.design.calm, 0)

    def _struck(self, kind, span, random):
        if kind == "fault" and self.faults[1:]:
            name, sign = str(random.choice(self.faults[1:])), random.choice([-1, 1])
            fault = self.data.injection(name, span.start, span.stop, sign * STRENGTH)
            return f"the fault {name}", self._simulated({name: fault})
        rows, column = self.rows.copy(), random.integers(self.rows.shape[1])
        healthy, true = rows[: self.end, column], self.rows[span, column]
        scale = max(np.nanstd(healthy), 0.05 * np.nanmean(np.abs(healthy)))
        rows[span, column] = {
            "wild": random.choice([-999, 1e4, 65535]),
            "zero": 0.0,
            "frozen": healthy[span.start - 1],
            "missing": np.nan,
            "scattered": random.normal(0, 100 * scale, len(true)),
            "tenfold": 10 * true,
        }.get(kind, true + random.choice([-3, 1, 3]) * scale)
        return f"{kind} {self.design.spec.signals[column]}", rows

    def _problem(self, result):
        calm = slice(self.recovered, self.next_onset)
        if result.alarm[calm].any():
            return "the alarm stays on"
        if any(e.start < calm.stop <= (e.end or np.inf) for e in result.events):
            return "an event stays open"
        if np.any(result.status[calm] & ~self.clean.status[calm]):
            return "it is not back to testing"
        found, wanted = (
            {event.fault for event in one.events if event.start >= self.next_onset}
            for one in (result, self.clean)
        )
        if not found or (wanted - {None} and not found & wanted - {None}):
            return f"the next fault gives {found}, and not {wanted}"
        return None
