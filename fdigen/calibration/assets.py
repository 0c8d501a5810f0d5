"""Fits the tunable parameters to each asset, so that one module serves assets that differ."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdigen.calibration.ahead import AheadProblem
from fdigen.calibration.data import Data
from fdigen.calibration.documents import written
from fdigen.calibration.estimation import Fit, refitted
from fdigen.calibration.fitting import Problem
from fdigen.calibration.knobs import MATRIX_DIGITS, Knobs
from fdigen.calibration.likelihood import Mask
from fdigen.calibration.result import Simulated
from fdigen.errors import SpecError, quoted
from fdigen.evaluation.recordings import Recording

ROUNDS = 5
# In units of the log-likelihood.
SETTLED = 1.0


def tunable_knobs(knobs: Knobs) -> Mask:
    own = np.array([name in knobs.spec.tunable for name in knobs.names], dtype=bool)
    if not own.any():
        mend = "Declare one as in 'R: {value: 2, tunable: true}', and name it in --fit"
        if knobs.spec.tunable:
            mend = f"Name {quoted(knobs.spec.tunable, 'or')} in --fit"
        raise SpecError(f"--parameters-out: no tunable parameter is fitted. {mend}")
    return own


def fit_assets(
    fit: Fit,
    tunable: Mask,
    simulated: Simulated | None,
    data: Data,
    recordings: Sequence[Recording],
) -> tuple[Fit, dict[str, dict[str, float]]]:
    """From the fit to all alike: each asset's own values, and in turn what they share."""
    likelihood, knobs = fit.likelihood, fit.likelihood.knobs
    assets = [one.asset or one.name for one in recordings]
    horizon = simulated.horizon if simulated and simulated.criterion == "simulation" else None
    own = dict.fromkeys(assets, fit.estimate.x)
    cost, scored = np.inf, data.split(data.fitted)
    for _ in range(ROUNDS):
        rows = fit.rows(data)
        for asset in own:
            mine = [i for i, other in enumerate(assets) if other == asset]
            part = likelihood, [rows[i] for i in mine], np.concatenate([scored[i] for i in mine])
            x = np.where(tunable, own[asset], fit.estimate.x)
            problem = AheadProblem(*part, horizon, x) if horizon else Problem(*part)
            own[asset] = problem.fit(x, problem.telling(x, tunable)).x
        apart = likelihood.with_own([np.where(tunable, own[asset], np.nan) for asset in assets])
        fixed = tunable | knobs.in_equations if horizon else tunable
        fit = refitted(replace(fit, likelihood=apart), data, fit.estimate, fixed)
        cost, before = fit.problem(data).cost(fit.estimate.x), cost
        if before - cost < SETTLED:
            break
    return fit, {
        asset: {
            knobs.names[i]: float(
                np.clip(float(written(x[i], MATRIX_DIGITS)), knobs.low[i], knobs.high[i])
            )
            for i in np.flatnonzero(tunable)
        }
        for asset, x in own.items()
    }
