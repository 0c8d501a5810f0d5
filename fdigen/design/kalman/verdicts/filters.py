"""A filter's part in a verdict, and the energy test on its residual."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from fdigen.design.intake import NOT_TESTED, Sample
from fdigen.design.judge import Finding, Undecided, Verdict, exceeds, misfits
from fdigen.design.kalman.energy import EnergyTest
from fdigen.design.kalman.filter import Belief, FilterStep, filter_step
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.scalar.matrix import Floats


class Filtered(NamedTuple):
    blind: UnknownInputs
    sample: Sample
    step: FilterStep
    belief: Belief

    @classmethod
    def of(cls, blind: UnknownInputs, belief: Belief, sample: Sample) -> "Filtered":
        if (outcome := filter_step(blind, belief, sample)) is None:
            raise Undecided
        return cls(blind, sample, *outcome)

    @property
    def energy(self) -> float:
        return float(self.step.whitened @ self.step.whitened)

    @property
    def misfits(self) -> Floats:
        return misfits(self.step.whitening, self.step.whitened)

    def verdict(self, channels: int) -> Verdict:
        """No alarm, with the filter's status and details."""
        step, blind = self.step, self.blind
        details = {"state": step.state[: len((blind.plain or blind.model).plant.states)]}
        if not blind.names:
            details |= {"residual": step.residual, "whitened": step.whitened}
        elif (projection := self.projection()) is not None:
            rows = projection[projection.any(axis=1)]
            residual, spread = rows @ np.nan_to_num(step.residual), self._spread(rows)
            whitened = solve_triangular(np.linalg.cholesky(spread @ spread.T), residual, lower=True)
            details["residual"] = np.append(residual, np.full(channels, np.nan))[:channels]
            details["whitened"] = np.append(whitened, np.zeros(channels))[:channels]
        untested = step.clipped.any() or (blind.names and not step.whitening.any())
        return Verdict(status=NOT_TESTED * bool(untested), details=details, misfits=self.misfits)

    def by_output(self) -> tuple[Floats, Floats, Floats]:
        """The residual that unknown inputs leave, its variance, and the noise's part in that.

        The variances are NaN where they hang on the order in which outputs are spent.
        """
        step, model, values = self.step, self.blind.model, self.sample.values
        if not self.blind.names:
            return step.residual, step.variances, step.noises
        if (projection := self.projection()) is None:
            raise Undecided
        spare = projection.any(axis=1)
        spent = np.isfinite(step.residual) & ~spare
        plain = np.where(np.cumsum(spent) > spent, np.nan, 1.0)
        variances = step.variances * plain
        variances[spare] = np.sum(self._spread(projection[spare]) ** 2, axis=1)
        noises = (projection @ model.measure(step.state, values).noises) ** 2 @ model.variances(
            values
        )
        residual = np.where(spare, projection @ np.nan_to_num(step.residual), np.nan)
        return residual, variances, np.where(spare, noises, step.noises * plain)

    def projection(self) -> Floats | None:
        """A row for each output that is tested: it, less what the earlier ones spent show of it.

        None where rounding decides which those are, or a reading only locates a wide prior.
        """
        step = self.step
        rows = step.whitening[step.whitening.any(axis=1)]
        if np.any(step.variances == 1e6 * step.residual**2):
            return None
        units = np.sqrt(np.where(step.noises > 0, step.noises, step.variances))
        rest, spare = np.linalg.qr((rows * units).T).Q, list[int]()
        for output in reversed(range(len(units))):
            if 1e-12 < (length := np.linalg.norm(rest[output])) < 1e-6:
                return None
            if length >= 1e-6:
                rest = rest - np.outer(rest @ rest[output], rest[output]) / length**2
                spare.insert(0, output)
        projection = np.zeros((len(units),) * 2)
        projection[spare] = np.linalg.solve(rows.take(spare, axis=1), rows)
        return projection

    def _spread(self, rows: Floats) -> Floats:
        """A factor of the covariance of these rows of the projection."""
        whitening = self.step.whitening[self.step.whitening.any(axis=1)]
        return np.asarray(rows @ np.linalg.pinv(whitening, rcond=0))


@dataclass(frozen=True)
class Energies:
    """The latest samples' energies, the newest first."""

    test: EnergyTest
    latest: tuple[float, ...] = ()

    def after(self, energy: float) -> "Energies":
        return replace(self, latest=(energy, *self.latest)[: self.test.window])

    def judged(self, verdict: Verdict, k: int, limit: float, tracked: bool = False) -> Verdict:
        """It names an arbitrary fault where it alarms alone, or beside faults that are followed."""
        total, names = sum(self.latest), self.test.faults
        verdict = replace(verdict, details={**verdict.details, "energy": total})
        if (verdict.unnamed if tracked else verdict.alarm) or not exceeds(total, limit):
            return verdict
        onset = k - int(np.cumsum(np.array(self.latest) - 2 * self.test.channels).argmax())
        named = names if len(names) == 1 else ()
        if not verdict.alarm:
            fault, leader = next(iter(named), None), next(iter(names), None)
            verdict = replace(verdict, alarm=True, fault=fault, leader=leader, onset=onset)
        return replace(
            verdict,
            faults=(*verdict.faults, *named),
            candidates=(*verdict.candidates, *names),
            magnitudes={**verdict.magnitudes, **dict.fromkeys(named, math.nan)},
            findings={**verdict.findings, **dict.fromkeys(named, Finding(total, onset, math.nan))},
            unnamed=not named,
        )
