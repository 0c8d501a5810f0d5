"""Calibration from end to end: fit, set the limits, try the result on the logs, and write it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fdigen.calibration.bounds import fit_bounds
from fdigen.calibration.data import Data
from fdigen.calibration.diagnostics import diagnose
from fdigen.calibration.documents import resolved
from fdigen.calibration.estimation import Fit, Progress
from fdigen.calibration.glitches import ride_out
from fdigen.calibration.knobs import Knobs
from fdigen.calibration.limits import has_bank, set_test_limits
from fdigen.calibration.model_fit import ModelFit, fit_model
from fdigen.calibration.outliers import glitches_among
from fdigen.calibration.result import Calibration, Trace
from fdigen.calibration.rewrite import dumped, rewritten, with_name
from fdigen.calibration.sensors import with_held, with_ranges, with_seen
from fdigen.calibration.threshold import set_threshold
from fdigen.calibration.validation import peak_advice, validate
from fdigen.design.sets.bounded import refuse_deviations
from fdigen.errors import SpecError
from fdigen.evaluation.labelled import healthy_parts
from fdigen.evaluation.on_logs import evaluate_on_logs
from fdigen.evaluation.recordings import Recording
from fdigen.pipeline import compile_quickly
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
    recordings = healthy_parts(spec, recordings)
    data, typed = Data(spec, recordings), spec.written
    spec, changes, advice = with_held(with_seen(spec, data.joined[data.valid]), data.sensors)
    steps = {sensor.name: sensor.step for sensor in data.sensors}
    knobs, set_based = Knobs(spec, fit, keep, steps, data.still), spec.detector.method in SET_BASED
    data.require_enough(len(knobs.names))

    model = ModelFit.absent(data)
    # A set-based method may start from no noise at all, and there is then no likelihood.
    if knobs.names or not set_based:
        model = fit_model(knobs, data, recordings, by_asset, progress)
    recordings = [
        one._replace(rows=rows, parameters=model.assets.get(one.asset or one.name))
        for one, rows in zip(recordings, data.rows, strict=True)
    ]
    progress(0.4)

    if model.fit is None or set_based:
        outcome, bounds, validation, statistic = fit_bounds(knobs, data, model.fit, progress)
        fitted = [*model.values[: len(knobs.parameters)], *bounds]
        advice += outcome.advice
    else:
        spec, ranges = _fitted_spec(model.fit, data)
        glitches = glitches_among(model.outliers, model.whitened)
        spec, calm, confirm, glitchy = ride_out(spec, data, recordings, glitches)
        rate = false_alarm_rate or spec.detector.false_alarm_rate
        outcome = (set_test_limits if has_bank(spec) else set_threshold)(spec, calm, rate)
        progress(0.65)
        validation, statistic = validate(outcome, data, recordings, rate)
        fitted, changes = model.values, [*changes, *ranges, *confirm]
        advice += [*glitchy, *outcome.advice]
        advice += peak_advice(validation, statistic, outcome.design.event_window)
    progress(0.9)

    design, document = outcome.design, folded(typed, dict(outcome.design.spec.document))
    document = {"name": spec.name} | document | {"name": spec.name}
    residuals, findings = diagnose(
        data, model.whitened, design.spec, design.event_window, set_based
    )
    marked = [tuple(np.flatnonzero(part).tolist()) for part in data.split(model.outliers)]
    traces = map(Trace, data.names, data.split(statistic), data.split(model.whitened), marked)
    return Calibration(
        text=rewritten(with_name(text, spec.name), document) if text else dumped(document),
        design=design,
        on_logs=evaluate_on_logs(design, recordings, module=compile_quickly(design)),
        simulated=model.simulated,
        changes=tuple(changes),
        assets=model.assets,
        fitted=tuple(fitted),
        validation=validation,
        residuals=tuple(residuals),
        advice=(*model.doubts, *advice, *model.hints, *findings)[:MOST_ADVICE],
        traces=tuple(traces),
    )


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
