"""Fits the tunable parameters to each asset, so that one module serves assets that differ."""

from dataclasses import replace

import numpy as np

from fdigen.calibration.fit.ahead import AheadProblem
from fdigen.calibration.fit.estimation import ROUNDS, Fit
from fdigen.calibration.fit.likelihood import Mask
from fdigen.calibration.fit.search import Problem
from fdigen.calibration.fit.variables import Variables
from fdigen.errors import SpecError, quoted


def tunable_variables(variables: Variables) -> Mask:
    own = np.array([name in variables.spec.tunable for name in variables.names], dtype=bool)
    if not own.any():
        mend = "Declare one as in 'R: {value: 2, tunable: true}', and name it in --fit"
        if variables.spec.tunable:
            mend = f"Name {quoted(variables.spec.tunable, 'or')} in --fit"
        raise SpecError(f"--parameters-out: no tunable parameter is fitted. {mend}")
    return own


def fit_assets(fit: Fit, tunable: Mask) -> tuple[Fit, dict[str, dict[str, float]]]:
    """From the fit to all alike: each asset's own values, and in turn what they share."""
    likelihood, logs, simulated = fit.likelihood, fit.logs, fit.simulated
    variables, rows = likelihood.variables, logs.fresh()
    assets = [one.asset or one.name for one in logs.recordings]
    horizon = simulated.horizon if simulated and simulated.criterion == "simulation" else None
    fit = replace(fit, simulated=simulated and replace(simulated, pooled=True))
    own = dict.fromkeys(assets, fit.estimate.x)
    cost, scored = np.inf, logs.split(logs.fitted)
    for _ in range(2 * ROUNDS):
        for asset in own:
            mine = [i for i, other in enumerate(assets) if other == asset]
            part = likelihood, [rows[i] for i in mine], np.concatenate([scored[i] for i in mine])
            x = np.where(tunable, own[asset], fit.estimate.x)
            problem = AheadProblem(*part, horizon, x) if horizon else Problem(*part)
            own[asset] = problem.fit(x, problem.telling(x, tunable)).x
        apart = likelihood.with_own([np.where(tunable, own[asset], np.nan) for asset in assets])
        fixed = tunable | variables.in_equations if horizon else tunable
        fit = replace(fit, likelihood=apart).holding(fit.estimate, fixed)
        cost, before = fit.problem.cost(fit.estimate.x), cost
        if before - cost < 1:
            break
    rounded = {asset: variables.rounded(x).items() for asset, x in own.items()}
    return fit, {a: {n: v for n, v in rounded[a] if n in variables.spec.tunable} for a in own}
