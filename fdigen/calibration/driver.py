"""Calibration from end to end: fit, set the limits, try the result on the logs, and write it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fdigen.calibration.assets import fit_assets, tunable_knobs
from fdigen.calibration.bounds import fit_bounds
from fdigen.calibration.data import Data
from fdigen.calibration.diagnostics import diagnose
from fdigen.calibration.documents import resolved
from fdigen.calibration.estimation import AT_END, Fit, Progress, fit_knobs, fitted_values
from fdigen.calibration.glitches import ride_out
from fdigen.calibration.knobs import Knobs
from fdigen.calibration.limits import has_bank, set_test_limits
from fdigen.calibration.outcome import Outcome, compiled
from fdigen.calibration.outliers import glitches_among
from fdigen.calibration.physics import keep_physics
from fdigen.calibration.result import Calibration, Fitted, Simulated, Trace
from fdigen.calibration.rewrite import dumped, rewritten
from fdigen.calibration.sensors import with_held, with_ranges
from fdigen.calibration.threshold import set_threshold
from fdigen.calibration.validation import peak_advice, validate
from fdigen.design.sets.bounded import refuse_deviations
from fdigen.errors import SpecError, quoted
from fdigen.evaluation.on_logs import evaluate_on_logs
from fdigen.evaluation.recordings import Recording
from fdigen.spec.load import Source, load
from fdigen.spec.repeats import folded
from fdigen.spec.types import Spec
from fdigen.spec.yaml_reader import read_text

SET_BASED = ("suio", "set_membership")
MOST_ADVICE = 5


def calibrate(
    source: Source,
    recordings: Sequence[Recording],
    fit: Sequence[str] = (),
    keep: Sequence[str] = (),
    false_alarm_rate: float | None = None,
    progress: Progress = lambda share: None,
    by_asset: bool = False,
) -> Calibration:
    """Fits the noise, the drifts, the parameters `fit` and the limits to healthy recordings.

    `keep` names levels to leave as they are. The rate is the spec's own unless one is given.
    With `by_asset`, each asset gets its own values of the tunable parameters in `fit`.
    """
    spec = load(source)
    _check_options(spec, keep, false_alarm_rate, by_asset)
    # Read now: the file may be edited while the fit runs.
    file = Path(spec.place.file)
    text = read_text(file) if spec.place.lines and file.is_file() else None
    data, typed = Data(spec, recordings), spec.written
    spec, changes, advice = with_held(spec, data.sensors)
    knobs = Knobs(
        spec, fit, keep, {sensor.name: sensor.step for sensor in data.sensors}, data.still
    )
    data.require_enough(len(knobs.names))
    if data.still:
        advice.append(
            f"The readings of {quoted(data.still)} hardly change, so the spec's noise for them "
            "stands. Check the sensor, or record the plant while it moves."
        )
    if by_asset:
        tunable_knobs(knobs)
    set_based = spec.detector.method in SET_BASED

    found, simulated, fitted = None, None, []
    assets: dict[str, dict[str, float]] = {}
    whitened = np.full((len(data.joined), len(spec.outputs)), np.nan)
    outliers = np.zeros(len(data.joined), dtype=bool)
    # A set-based method may start from no noise at all, and there is then no likelihood.
    if knobs.names or not set_based:
        found, simulated = keep_physics(fit_knobs(knobs, data, progress), data, progress)
        if by_asset:
            found, assets = fit_assets(found, simulated, data, recordings)
        fitted, whitened, outliers = (
            fitted_values(knobs, found),
            found.whitened(data),
            found.outliers,
        )
        advice = [*_simulation_advice(simulated), *advice, *found.advice]
    progress(0.4)
    recordings = [
        one._replace(rows=rows, parameters=assets.get(one.asset or one.name))
        for one, rows in zip(recordings, data.rows, strict=True)
    ]

    if found is None or set_based:
        outcome, bounds, validation, statistic = fit_bounds(knobs, data, found, progress)
        fitted = [*fitted[: len(knobs.parameters)], *bounds]
        advice += outcome.advice
    else:
        spec, ranges = _fitted_spec(found, data)
        spec, rows, confirm, glitchy = ride_out(spec, data, glitches_among(outliers, whitened))
        rate = false_alarm_rate or spec.detector.false_alarm_rate
        outcome = set_limits(
            spec, [r._replace(rows=part) for r, part in zip(recordings, rows, strict=True)], rate
        )
        progress(0.65)
        validation, statistic = validate(outcome, data, recordings, rate)
        changes += [*ranges, *confirm]
        advice += [*glitchy, *outcome.advice]
        advice += peak_advice(validation, statistic, outcome.design.event_window)
    progress(0.9)

    design, document = outcome.design, folded(typed, dict(outcome.design.spec.document))
    residuals, findings = diagnose(data, whitened, design.spec, design.event_window, set_based)
    advice += [*(_fit_advice(found, fitted) if found else ()), *findings]
    marked = [tuple(np.flatnonzero(part).tolist()) for part in data.split(outliers)]
    traces = map(Trace, data.names, data.split(statistic), data.split(whitened), marked)
    return Calibration(
        text=rewritten(text, document) if text else dumped({"name": spec.name} | document),
        design=design,
        on_logs=evaluate_on_logs(design, recordings, module=compiled(design)),
        simulated=simulated,
        changes=tuple(changes),
        assets=assets,
        fitted=tuple(fitted),
        validation=validation,
        residuals=tuple(residuals),
        advice=tuple(advice[:MOST_ADVICE]),
        traces=tuple(traces),
    )


def set_limits(spec: Spec, recordings: Sequence[Recording], rate: float) -> Outcome:
    """For a statistical method whose spec is fitted, and lacks only its limits."""
    return (set_test_limits if has_bank(spec) else set_threshold)(spec, recordings, rate)


def _fitted_spec(fit: Fit, data: Data) -> tuple[Spec, list[str]]:
    """With the ranges at which its sensors were seen to clip, and a sentence on each."""
    likelihood, x = fit.likelihood, fit.estimate.x
    spec = resolved(likelihood.knobs.spec, likelihood.knobs.document(x))
    predicted = likelihood.simulated(x, fit.rows(data), np.ones(len(data.joined), dtype=bool))
    return with_ranges(spec, data.sensors, data.joined[:, -likelihood.outputs :], predicted)


def _check_options(spec: Spec, keep: Sequence[str], rate: float | None, by_asset: bool) -> None:
    method = spec.detector.method
    if method in SET_BASED:
        refuse_deviations(spec)
        if by_asset:
            raise SpecError(f"--parameters-out: '{method}' fits its bounds to all assets alike")
        if rate is not None:
            raise SpecError(f"--false-alarm-rate: '{method}' has bounds, and no rate. Remove it")
    if method == "set_membership" and keep:
        raise SpecError(f"--keep: '{method}' fits its bounds all together. Remove it")
    if rate is not None and not 1e-100 <= rate <= 0.5:
        raise SpecError(f"--false-alarm-rate: {rate:g} is outside the limits, 1e-100 to 0.5")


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
