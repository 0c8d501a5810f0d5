"""What `set_membership` must say of each sample."""

import math
from dataclasses import replace

import numpy as np

from fdigen.design.intake import NOT_TESTED, Sample
from fdigen.design.judge import EVENT_START, Judge, Verdict, exceeds
from fdigen.design.sets.feasible_set import FeasibleSet
from fdigen.design.sets.set_membership import SetMembershipDesign


class SetJudge(Judge):
    """The method has no `confirm`, so nothing is taken back, and the set changes in place."""

    def __init__(self, design: SetMembershipDesign, first: Sample, threshold: float) -> None:
        self.design, self.threshold = design, threshold
        self.feasible = FeasibleSet(design.tracking, first.k - design.regressors.delay)

    def test(self, sample: Sample) -> Verdict:
        spec, unknowns = self.design.spec, self.design.tracking.unknowns
        _, found, _, lower, upper = self.feasible.step(self.design.regressors, sample)
        lower, upper = (unknowns.with_known(side, tuple(spec.unknowns)) for side in (lower, upper))
        details = {
            "residual": found.residuals,
            "detectable": 2 * found.widths,
            "state": (lower + upper) / 2,
            "lower": lower,
            "upper": upper,
            "variation": unknowns.with_known(found.variation, tuple(spec.unknowns), moved=True),
        }
        came = np.array([sample.fresh[name] > 0 for name in spec.outputs])
        untested = np.isnan(found.widths)
        verdict = Verdict(
            statistic=found.statistic,
            status=NOT_TESTED if untested.all() or np.any(came & untested) else 0,
            details={name: values for name, values in details.items() if values.size},
        )
        # Whatever the threshold, the set learns only from a statistic of up to 1.
        exceeds(found.statistic, 1.0)
        if not exceeds(found.statistic, self.threshold):
            return verdict
        named = tuple(spec.faults) if len(spec.faults) == 1 else ()
        return replace(
            verdict,
            alarm=True,
            fault=next(iter(named), None),
            faults=named,
            candidates=tuple(spec.faults),
            leader=next(iter(named), None),
            onset=EVENT_START,
            magnitudes=dict.fromkeys(named, math.nan),
        )


judge = SetJudge
