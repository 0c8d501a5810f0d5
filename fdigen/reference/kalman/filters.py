"""A Kalman filter by QR factors, behind a `Filter`."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from fdigen.assembly.kalman.banks import as_matrix
from fdigen.design.intake import Intake, Sample
from fdigen.design.kalman.factors import triangular
from fdigen.design.kalman.filter import Belief, FilterStep, filter_step, first_belief
from fdigen.design.kalman.tracked_model import Switches, distrust
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.outliers import worst_outlier
from fdigen.kernels import intake
from fdigen.kernels.kalman.filters import Filter
from fdigen.kernels.kalman.marks import Presence
from fdigen.kernels.verdict import NOT_TESTED
from fdigen.reference.arithmetic import Arithmetic, Undecided
from fdigen.scalar.matrix import Floats

# The verdicts end once so many samples have been filtered again, or the build would be slow.
MOST_REFILTERED = 900


class Filtered(NamedTuple):
    blind: UnknownInputs
    sample: Sample
    step: FilterStep
    belief: Belief

    def details(self, channels: int) -> dict[str, Floats]:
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
        return details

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


class Filtering(Arithmetic):
    """The method's own filter has no `main`, and reports so many `channels`."""

    state: Belief
    latest: Filtered
    channels, finds_variances = 0, False

    def __init__(
        self,
        part: Filter,
        rules: Intake,
        taken: intake.Intake,
        presence: Presence | None,
        main: "Filtering | None" = None,
    ) -> None:
        self.part = self.filter = part
        self.rules, self.taken, self.presence, self.main = rules, taken, presence, main
        self._known: dict[Any, Filtered] = {}
        part.start, part.advance, part.adopt = self.start, self.advance, self.adopt
        part.worst_outlier = self.worst_outlier

    def start(self) -> None:
        blind = self.filter.design
        first = first_belief(blind.plain if self.presence else blind.model, self._sample())
        sizes = self.filter.states - len(first.x)
        x, factor = (
            np.append(first.x, np.zeros(sizes)),
            block_diag(first.factor, np.zeros((sizes,) * 2)),
        )
        self._hold(Belief(x, x, factor, np.zeros((len(x), 0)), first.unlocated))

    def adopt(self) -> None:
        assert self.main
        (x, nominal, factor, diffuse, unlocated), size = self.main.belief, self.filter.states
        diffuse = triangular(diffuse[:size]) if diffuse.size else diffuse[:size]
        self._hold(Belief(x[:size], nominal[:size], triangular(factor[:size]), diffuse, unlocated))

    def advance(self) -> bool:
        part, (_, _, step, belief) = self.filter, (now := self._filtered())
        self.latest = now
        self._hold(belief)
        part.whitened, part.system = step.whitened, as_matrix(step.system)
        if self.finds_variances:
            part.residual, part.residual_variance, part.noise_variance = now.by_output()
        if not self.main and (step.clipped.any() or (now.blind.names and not step.whitening.any())):
            self.taken.verdict.flag(NOT_TESTED)
        return True

    def worst_outlier(self, level: float) -> int:
        step = self._filtered().step
        return cast(int, worst_outlier(step.whitening, np.nan_to_num(step.residual), level))

    def details(self) -> Mapping[str, Floats | float]:
        return {} if self.main else self.latest.details(self.channels)

    @property
    def belief(self) -> Belief:
        """Kernels may have changed the part's members."""
        factor = self.filter.covariance_l * np.sqrt(self.filter.covariance_d)
        return self.state._replace(x=self.filter.prediction.copy(), factor=factor)

    def _hold(self, belief: Belief) -> None:
        part, self.state = self.filter, belief
        part.prediction, part.covariance_l = belief.x.copy(), belief.factor.copy()
        part.covariance_d = np.ones(part.states)

    def _filtered(self) -> Filtered:
        """A tracker filters the same samples again and again, so each result is kept."""
        sample, blind = self._sample(), self.filter.design
        arrays = (*(belief := self.belief)[:4], sample.usable)
        key = (*sample.values.values(), self.state.unlocated, *(a.tobytes() for a in arrays))
        if key not in self._known:
            outcome = filter_step(blind, belief, sample)
            if outcome is None or len(self._known) > 3 * sample.k + MOST_REFILTERED:
                raise Undecided
            self._known[key] = Filtered(blind, sample, *outcome)
        return self._known[key]

    def _sample(self) -> Sample:
        sample, faults = self.rules.sample(self.taken), self.rules.plant.spec.faults
        if presence := self.presence:
            settings = np.column_stack([presence.shape, presence.keep, presence.jump]).tolist()
            for name, row in zip(presence.design, settings, strict=True):
                sample.values.update(zip(Switches.of(name), row, strict=True))
            noisy = [distrust(name) for name, fault in faults.items() if fault.failure == "noise"]
            sample.values.update(zip(noisy, presence.distrust.tolist(), strict=True))
        return sample
