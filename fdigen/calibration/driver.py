"""Calibration from end to end: fit, validate on left-out data, diagnose, and write the spec."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fdigen.calibration.bounds import fit_bounds
from fdigen.calibration.data import Data
from fdigen.calibration.diagnostics import diagnose
from fdigen.calibration.estimation import Fit, Progress, fit_knobs, fitted_values
from fdigen.calibration.knobs import Knobs
from fdigen.calibration.result import Calibration, Fitted, Trace
from fdigen.calibration.rewrite import dumped, rewritten
from fdigen.calibration.threshold import set_threshold
from fdigen.design.sets.bounded import refuse_deviations
from fdigen.errors import SpecError, quoted
from fdigen.evaluation.recordings import Recording
from fdigen.spec.load import Source, load
from fdigen.spec.types import Spec
from fdigen.spec.yaml_reader import read_text

SET_BASED = ("suio", "set_membership")


def calibrate(
    source: Source,
    recordings: Sequence[Recording],
    fit: Sequence[str] = (),
    keep: Sequence[str] = (),
    false_alarm_rate: float | None = None,
    progress: Progress = lambda share: None,
) -> Calibration:
    """Fits the noise, the drifts and the parameters `fit` to healthy recordings.

    `keep` names levels to leave as they are. The rate is the spec's own unless one is given.
    """
    spec = load(source)
    _check_options(spec, keep, false_alarm_rate)
    # Read now: the file may be edited while the fit runs.
    file = Path(spec.place.file)
    text = read_text(file) if spec.place.lines and file.is_file() else None
    knobs = Knobs(spec, fit, keep)
    data = Data(spec, recordings, len(knobs.names))
    set_based = spec.detector.method in SET_BASED

    x, trials, fitted, advice = knobs.start, [], [], []
    whitened, outliers = np.full((len(data.joined), len(spec.outputs)), np.nan), None
    # A set-based method may start from no noise at all, and there is then no likelihood.
    if knobs.names or not set_based:
        found = fit_knobs(knobs, data, progress)
        progress(0.4)
        x, trials = found.estimate.x, [found.leaving_out(data, fold) for fold in data.folds]
        fitted, whitened = fitted_values(knobs, found), found.whitened(data, trials)
        advice, outliers = [*found.advice, *_fit_advice(found, fitted)], found.outliers
        if spec.detector.method == "suio":
            # Bounds that the data cannot tell apart must not trade places: they are a guarantee.
            x = found.in_proportion(data)
    progress(0.5)
    if set_based:
        outcome, bounds = fit_bounds(knobs, data, x, progress)
        fitted = [*fitted[: len(knobs.parameters)], *bounds]
    else:
        rate = false_alarm_rate or spec.detector.false_alarm_rate
        outcome = set_threshold(knobs, data, found, trials, rate, progress)

    document, design = outcome.document, outcome.design
    text = rewritten(text, document) if text else dumped({"name": spec.name} | document)
    residuals, findings = diagnose(data, whitened, design.event_window, set_based)
    flags = data.split(np.zeros(len(whitened), dtype=bool) if outliers is None else outliers)
    marked = [tuple(np.flatnonzero(part).tolist()) for part in flags]
    traces = map(Trace, data.names, data.split(outcome.statistic), data.split(whitened), marked)
    return Calibration(
        text=text,
        design=design,
        fitted=tuple(fitted),
        validation=outcome.validation,
        residuals=tuple(residuals),
        advice=(*advice, *outcome.advice, *findings),
        traces=tuple(traces),
    )


def _check_options(spec: Spec, keep: Sequence[str], rate: float | None) -> None:
    method = spec.detector.method
    if method in SET_BASED:
        refuse_deviations(spec)
        if rate is not None:
            raise SpecError(f"--false-alarm-rate: '{method}' has bounds, and no rate. Remove it")
    if method == "set_membership" and keep:
        raise SpecError(f"--keep: '{method}' fits its bounds all together. Remove it")
    if rate is not None and not 1e-100 <= rate <= 0.5:
        raise SpecError(f"--false-alarm-rate: {rate:g} is outside the limits, 1e-100 to 0.5")


def _fit_advice(fit: Fit, fitted: list[Fitted]) -> Iterator[str]:
    if not fit.estimate.converged:
        yield (
            "The fit had not settled when it stopped. Calibrate the new spec again, or name fewer "
            "parameters in --fit."
        )
    parameters = fitted[: len(fit.likelihood.knobs.parameters)]
    if vague := [entry.name for entry in parameters if not (entry.error or 0) <= abs(entry.after)]:
        yield (
            f"These data cannot tell {quoted(vague)} from zero, or from other values. Name fewer "
            "parameters in --fit, or record the plant while its inputs move."
        )
