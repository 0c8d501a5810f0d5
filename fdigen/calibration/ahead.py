"""The errors of a model that runs ahead on its inputs alone, as something to minimise.

Each run starts from the filter's estimate and lasts for a horizon, so an integrator cannot drift
away, and no initial state has to be fitted.
"""

from collections.abc import Sequence

import numpy as np

from fdigen.calibration.fitting import Problem, spread_of
from fdigen.calibration.likelihood import BROKEN, Innovations, Likelihood, Mask
from fdigen.scalar.matrix import Floats

# Past this many usual errors, an error's weight falls.
SOFT = 3.0
# The filter has this share of a horizon to find the state, before a recording's first run.
SETTLING = 0.2


def errors_ahead(
    likelihood: Likelihood, x: Floats, recordings: Sequence[Floats], horizon: int
) -> Floats:
    """Measured minus simulated, by sample and output. NaN where there is no reading or no run."""
    starts = []
    for rows in recordings:
        first = int(SETTLING * min(horizon, len(rows)))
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
        given = self.likelihood.knobs.start
        moved = np.arcsinh((x - given) / np.where(given == 0, np.inf, np.abs(given)))
        z = np.concatenate([z.ravel(), moved[~self.is_level]])
        sound = np.concatenate([tested.ravel(), np.ones(len(z) - tested.size, dtype=bool)])
        return Innovations(z, np.zeros(len(z)), sound)


def _softened(z: Floats) -> Floats:
    return SOFT * np.arcsinh(np.clip(z, -BROKEN, BROKEN) / SOFT)
