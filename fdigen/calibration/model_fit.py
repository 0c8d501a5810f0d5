"""The whole fit of the model and its noise, with what there is to say about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fdigen.calibration.assets import fit_assets, tunable_knobs
from fdigen.calibration.data import Data
from fdigen.calibration.estimation import AT_END, Fit, Progress, fit_knobs, fitted_values
from fdigen.calibration.knobs import Knobs
from fdigen.calibration.likelihood import Mask
from fdigen.calibration.physics import keep_physics
from fdigen.calibration.result import Fitted, Simulated
from fdigen.errors import quoted
from fdigen.evaluation.recordings import Recording
from fdigen.scalar.matrix import Floats


@dataclass(frozen=True)
class ModelFit:
    """`doubts` are advice that comes before any other, and `hints` that which comes after."""

    fit: Fit | None
    whitened: Floats
    outliers: Mask
    values: list[Fitted] = field(default_factory=list)
    simulated: Simulated | None = None
    assets: dict[str, dict[str, float]] = field(default_factory=dict)
    doubts: Sequence[str] = ()
    hints: Sequence[str] = ()

    @classmethod
    def absent(cls, data: Data) -> "ModelFit":
        whitened = np.full((len(data.joined), len(data.spec.outputs)), np.nan)
        return cls(None, whitened, np.zeros(len(whitened), dtype=bool))


def fit_model(
    knobs: Knobs, data: Data, recordings: Sequence[Recording], by_asset: bool, progress: Progress
) -> ModelFit:
    own = tunable_knobs(knobs) if by_asset else None
    fit, simulated = keep_physics(fit_knobs(knobs, data, progress), data, progress)
    fit, assets = (fit, {}) if own is None else fit_assets(fit, own, simulated, data, recordings)
    if simulated and assets:
        simulated = replace(simulated, pooled=True)
    values, doubts = fitted_values(knobs, fit), [*_simulation_advice(simulated), *fit.advice]
    if data.still:
        doubts.append(
            f"The readings of {quoted(data.still)} hardly change, so the spec's noise for them "
            "stands. Check the sensor, or record the plant while it moves."
        )
    hints = list(_fit_advice(fit, values))
    return ModelFit(fit, fit.whitened(data), fit.outliers, values, simulated, assets, doubts, hints)


def _simulation_advice(simulated: Simulated | None) -> Iterator[str]:
    if simulated and simulated.is_worse:
        yield (
            "Check the new parameters against the physics, since the given ones simulate better. "
            "To keep those, leave them out of --fit; else give each a 'range', or record longer."
        )
    if simulated and simulated.strayed:
        yield (
            f"The fit took {quoted(simulated.strayed)} far from the spec's values, perhaps to make "
            "up for what the model lacks. If the new ones cannot be, give each a 'range'. Under "
            "feedback, record the plant while its set-point moves."
        )


def _fit_advice(fit: Fit, fitted: list[Fitted]) -> Iterator[str]:
    parameters = fitted[: len(fit.likelihood.knobs.parameters)]
    if held := [entry.name for entry in parameters if entry.remark == AT_END]:
        yield (
            f"The fit pushes {quoted(held)} to the end of the range. If the range is right, the "
            "model lacks something that the fit is making up for."
        )
    if not fit.estimate.converged:
        yield (
            "The fit had not settled when it stopped. Calibrate the new spec again, or name fewer "
            "parameters in --fit."
        )
    vague = [
        e.name for e in parameters if e.name not in held and not (e.error or 0) <= abs(e.after)
    ]
    if vague:
        yield (
            f"These data cannot tell {quoted(vague)} from zero, or from other values. Name fewer "
            "parameters in --fit, or record the plant while its inputs move."
        )
