"""Each test's statistic and limit, and the lead that names a fault."""

from fdigen.kernels.part import Part, Reals, reals
from fdigen.kernels.verdict import Verdict

# About the threshold for 1e-6 where the model holds. A limit above it shows that it does not.
NOMINAL_LIMIT = 32.0
# Under such limits, a fault must also lead its rivals by up to this share of its statistic: none of
# it at `TRUSTED` times the nominal limit, which a sound model can need, and all at one time more.
DOUBT, TRUSTED = 0.1, 1.25


def doubt_at(inflation: float) -> float:
    return DOUBT * min(max(inflation - TRUSTED, 0.0), 1.0)


class Limits(Part):
    verdict: Verdict
    multiples: Reals  # for each of DESIGN["tests"]: the multiple of the threshold that it must pass
    lead: float  # the lead that names a fault, from chi-square at isolation_level
    calibrated: bool

    def declare(self) -> None:
        self.tests = reals(len(self.multiples), "detail", "each test's own statistic")

    def of(self, test: int) -> float:
        return self.verdict.threshold * self.multiples[test]

    def margin(self, test: int, evidence: float) -> float:
        """A high limit shows that the model is off, and a wrong model misjudges large faults."""
        if not self.calibrated:
            return self.lead
        inflation = max(1.0, self.of(test) / NOMINAL_LIMIT)
        return max(self.lead * inflation, doubt_at(inflation) * evidence)
