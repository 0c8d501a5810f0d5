"""The errors of a model that runs ahead on its inputs alone, as something to minimise.

Each run starts from the filter's estimate and lasts for a horizon, so an integrator cannot drift
away, and no initial state has to be fitted.
"""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from fdigen.calibration.fit.likelihood import BROKEN, Innovations, Likelihood, Mask
from fdigen.calibration.fit.search import Problem, spread_of
from fdigen.calibration.logs import FOLDS, Logs
from fdigen.errors import FdigenError
from fdigen.model.build import detector_model
from fdigen.model.typical import typical_point
from fdigen.scalar.matrix import Floats

# Past this many usual errors, an error's weight falls.
SOFT = 3.0
# The logs hold so many runs, which keeps their errors' sum steady, unless that makes them too short
# to show a plant's lags. Longer ones would drift off.
RUNS, SHORT_RUN, LONGEST_RUN = 12, 100, 1000
# In samples. Means over these stand for all of a signal's recent past.
MEMORIES = (1, 3, 10, 30, 100)


def horizon_for(likelihood: Likelihood, logs: Logs, trials: Sequence[Floats]) -> int:
    """The length of a run, in which no unstable mode doubles at any of these variables."""
    samples = int(logs.fitted.sum())
    horizon = max(samples // RUNS, min(SHORT_RUN, samples // FOLDS))
    horizon = min(horizon, LONGEST_RUN, max(len(one.rows) for one in logs.recordings))
    radius = max(spectral_radius(likelihood, x) for x in trials)
    return max(1, int(min(horizon, np.log(2) / np.log(radius)) if radius > 1 else horizon))


def fading_means(values: Floats) -> list[Floats]:
    """For each of the `MEMORIES`, and by sample: the mean of those before it."""
    first = values[:1]
    return [
        first + signal.lfilter([0, 1 / memory], [1, 1 / memory - 1], values - first, axis=0)
        if values.size
        else values
        for memory in MEMORIES
    ]


def errors_ahead(
    likelihood: Likelihood, x: Floats, recordings: Sequence[Floats], horizon: int
) -> Floats:
    """Measured minus simulated, by sample and output. NaN where there is no reading or no run."""
    starts = []
    for rows in recordings:
        # The filter must find the state before the first run.
        first = min(horizon, len(rows)) // 5
        starts.append(np.arange(len(rows)) % horizon == first)
    return likelihood.errors(x, recordings, np.concatenate(starts))


def root_mean_square(errors: Floats, readings: Floats) -> Floats:
    """By output. A run that is lost counts as wrong by the readings' whole span, and no more."""
    errors = np.minimum(np.abs(errors), np.fmax.reduce(readings) - np.fmin.reduce(readings))
    with np.errstate(all="ignore"):
        return np.sqrt(np.nansum(errors**2, axis=0) / np.isfinite(errors).sum(axis=0))


class AheadProblem(Problem):
    """Least squares in which each output counts by how many independent errors it has at `x`.

    Long runs leave few of those, so the spec's own values count as one rough measurement each.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        recordings: Sequence[Floats],
        scored: Mask,
        horizon: int,
        x: Floats,
    ) -> None:
        super().__init__(likelihood, recordings, scored)
        self.horizon, errors = horizon, errors_ahead(likelihood, x, recordings, horizon)[scored]
        self._usual = np.ones(likelihood.outputs)
        self._weights = np.zeros(likelihood.outputs)
        for i, column in enumerate(errors.T):
            known = np.isfinite(column)
            if known.any() and (usual := spread_of(column[known])):
                z = _softened(np.where(known, column, 0.0) / usual)
                sums = np.add.reduceat(z, np.arange(0, len(z), horizon))
                self._usual[i] = usual
                self._weights[i] = max(1.0, sums @ sums / (z @ z)) ** -0.5

    def innovations(self, x: Floats) -> Innovations:
        errors = errors_ahead(self.likelihood, x, self.recordings, self.horizon)[self._rows]
        tested = np.isfinite(errors)
        z = self._weights * _softened(np.where(tested, errors, 0.0) / self._usual)
        given = self.likelihood.variables.start
        moved = np.arcsinh((x - given) / np.where(given == 0, np.inf, np.abs(given)))
        z = np.concatenate([z.ravel(), moved[~self.is_level]])
        sound = np.concatenate([tested.ravel(), np.ones(len(z) - tested.size, dtype=bool)])
        return Innovations(z, np.zeros(len(z)), sound)


def _softened(z: Floats) -> Floats:
    return SOFT * np.arcsinh(np.clip(z, -BROKEN, BROKEN) / SOFT)


def spectral_radius(likelihood: Likelihood, x: Floats) -> float:
    try:
        model = detector_model(likelihood.variables.trial(x))
    except FdigenError:
        return 0.0
    with np.errstate(all="ignore"):
        slopes = np.array(model.advance(*typical_point(model.plant)).states, dtype=float)
    return float(
        np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max(initial=0)
    )
