"""Calibration from end to end: screen, fit, set the limits, and report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from fdigen.calibration.fit.assets import fit_assets, tunable_variables
from fdigen.calibration.fit.estimation import Fit, fit_variables, fitted_values
from fdigen.calibration.fit.likelihood import Likelihood
from fdigen.calibration.fit.physics import keep_physics, with_stiff_paths
from fdigen.calibration.fit.variables import Variables
from fdigen.calibration.limits.bounds import fit_bounds
from fdigen.calibration.limits.tests import has_energy_alone, set_limits
from fdigen.calibration.logs import Logs
from fdigen.calibration.report import advice
from fdigen.calibration.report.residuals import Finding, diagnose, wander_ratio
from fdigen.calibration.result import Calibration, Stretch, Trace
from fdigen.calibration.screen.glitches import ride_out
from fdigen.calibration.screen.sensors import with_held, with_ranges, with_seen
from fdigen.calibration.screen.stretches import cleaned, screened
from fdigen.design.sets.bounded import refuse_deviations
from fdigen.errors import FdigenError, SpecError, quoted
from fdigen.evaluation.labelled import healthy_parts
from fdigen.evaluation.on_logs import evaluate_on_logs
from fdigen.evaluation.recordings import Recording
from fdigen.scalar.matrix import Floats
from fdigen.spec.documents import resolved
from fdigen.spec.load import Source, load
from fdigen.spec.repeats import folded
from fdigen.spec.rewrite import dumped, rewritten, with_name
from fdigen.spec.types import Spec
from fdigen.spec.yaml_reader import read_text

# Called with the share of the work that is done.
Progress = Callable[[float], None]

SET_BASED = ("suio", "set_membership")
# Each change that is tried costs a whole calibration, so a model with more states, outputs and
# faults than `LARGE` gets none unless it is asked for.
TRIED, LARGE = 2, 20
# Process noise has not explained a residual whose averages still vary so many times too much.
WANDERING = 4.0
# Lasting faults are worth this factor in the smallest size of abrupt ones.
STIFF_COST = 1.5
# The faults share so many onsets, fewer than in `evaluate`, since they cost more than the fit.
ALL_ONSETS = 150


@dataclass(frozen=True)
class _Request:
    """`screen` finds the stretches that stand out, at a filter's variables."""

    logs: Logs
    fit: Sequence[str]
    keep: Sequence[str]
    rate: float
    by_asset: bool
    screen: Callable[[Likelihood, Floats], Sequence[Stretch]]


def calibrate(
    source: Source,
    recordings: Sequence[Recording],
    fit: Sequence[str] = (),
    keep: Sequence[str] = (),
    false_alarm_rate: float | None = None,
    progress: Progress = lambda share: None,
    by_asset: bool = False,
    screen: bool = True,
    tries: int | None = None,
) -> Calibration:
    """Fits the noise, the drifts, the parameters `fit` and the limits to healthy recordings.

    `keep` names levels to leave as they are. The rate is the spec's own unless one is given.
    With `by_asset`, each asset gets its own values of the tunable parameters in `fit`. Without
    `screen`, only glitches are left out. Up to `tries` changes are tried, for advice.
    """
    given = load(source)
    _check_options(given, keep, false_alarm_rate, by_asset, tries)
    # Read now: the file may be edited while the fit runs.
    file = Path(given.place.file)
    text = read_text(file) if given.place.lines and file.is_file() else None
    fit = Variables(given, fit).parameters
    logs = Logs(given, healthy_parts(given, recordings), len(fit))

    def stretches(likelihood: Likelihood, x: Floats) -> list[Stretch]:
        found = screened(likelihood, x, logs)
        return [s if screen or s.kind == "glitch" else replace(s, left_out=False) for s in found]

    request = _Request(logs, fit, keep, false_alarm_rate or _rate(given), by_asset, stretches)
    result, findings, held = _calibrated(given, request, progress)
    request = replace(request, keep=(*keep, *held), screen=lambda *_: result.stretches)
    size = len(result.design.model.plant.states) + len(given.outputs) + len(given.faults)
    changes = (
        []
        if given.detector.method in SET_BASED
        else advice.suggestions(result, given, fit, findings)
    )
    changes, count = list(changes), TRIED * (size <= LARGE) if tries is None else tries
    result = _advised(result, request, list(islice(changes, count)), progress)
    if changes and not count and tries is None:
        untried = (
            f"The model is large, so no change was tried. --try {len(changes)} would try some."
        )
        result = replace(result, advice=(*result.advice, untried))

    document = folded(given.written, dict(result.spec.document))
    document = {"name": given.name} | document | {"name": given.name}
    text = rewritten(with_name(text, given.name), document) if text else dumped(document)
    return replace(result, text=text)


def _calibrated(
    spec: Spec, request: _Request, progress: Progress = lambda share: None
) -> tuple[Calibration, list[Finding], list[str]]:
    """With what its residual shows, and the levels that it holds as the spec has them."""
    logs = request.logs
    spec, changes, doubts = with_held(with_seen(spec, logs.joined[logs.valid]), logs.sensors)
    steps = {sensor.name: sensor.step for sensor in logs.sensors}
    variables = Variables(spec, request.fit, request.keep, steps, logs.still)
    logs.require_enough(len(variables.names))
    own = tunable_variables(variables) if request.by_asset else None

    def screen(likelihood: Likelihood, x: Floats) -> tuple[Sequence[Stretch], Logs]:
        progress(0.1)
        return (found := request.screen(likelihood, x)), cleaned(logs, found)

    fit, assets = None, dict[str, dict[str, float]]()
    # A set-based method may start from no noise at all, and there is then no likelihood.
    if variables.names or spec.detector.method not in SET_BASED:
        fit = keep_physics(fit_variables(variables, logs, screen))
        fit, assets = (fit, assets) if own is None else fit_assets(fit, own)
    progress(0.3)

    def finished(fit: Fit | None) -> tuple[Calibration, list[Finding]]:
        result, findings = _limited(variables, fit, assets, request)
        told = {"changes": (*changes, *result.changes), "advice": (*doubts, *result.advice)}
        progress(0.5)
        return replace(result, **told), findings  # type: ignore[arg-type]

    result, findings = finished(fit)
    wanders = any(wander_ratio(residual) > WANDERING for residual in result.residuals)
    if fit and wanders and result.design.probe and (stiffened := with_stiff_paths(fit)):
        other, others = finished(stiffened[0])
        if (cost := advice.size_ratio(other.on_logs, result.on_logs)) < STIFF_COST:
            held = [entry for entry, on in zip(result.fitted, stiffened[1], strict=True) if on]
            change = (
                f"less process noise than is likeliest, in {quoted([e.name for e in held])}. "
                f"{max(e.after / e.before for e in held):.2g} times the given noise did not explain "
                "the residual, and would have let the filter follow faults. The smallest abrupt "
                f"faults are {cost:.2f} times as large for it."
            )
            return replace(other, changes=(*other.changes, change)), others, [e.name for e in held]
    return result, findings, []


def _limited(
    variables: Variables, fit: Fit | None, assets: dict[str, dict[str, float]], request: _Request
) -> tuple[Calibration, list[Finding]]:
    """Sets the limits for a fit, and measures the detector that this gives."""
    found = fit.stretches if fit else ()

    def without(stretches: Sequence[Stretch]) -> Logs:
        logs = cleaned(request.logs, stretches)
        logs.recordings = [
            one._replace(parameters=assets.get(one.asset or one.name)) for one in logs.recordings
        ]
        return logs

    # The detector itself must get past the glitches, and a bound must cover them.
    logs = without([one for one in found if one.kind != "glitch"])
    fitted, changes, doubts = fitted_values(fit) if fit else [], [], []
    doubts = list(advice.doubts(fit, fitted)) if fit else []
    if fit is None or variables.spec.detector.method in SET_BASED:
        limited, bounds = fit_bounds(variables, logs, fit)
        fitted = [*fitted[: len(variables.parameters)], *bounds]
    else:
        spec, changes = _fitted_spec(fit)
        spec, confirm, glitchy = ride_out(spec, found)
        # A limit above a glitch would hide every fault of that size.
        limited = set_limits(spec, without(found) if glitchy else logs, request.rate)
        changes, doubts = [*changes, *confirm], [*doubts, *glitchy]
    whitened = fit.whitened if fit else np.full(logs.joined[:, logs.outputs].shape, np.nan)
    residuals, findings = diagnose(logs, whitened, limited.design.event_window)
    findings = findings if fit and fit.estimate.converged else []
    outliers = [
        tuple(
            k for s in found if s.log == log and s.kind == "glitch" for k in range(s.start, s.end)
        )
        for log in range(len(logs.names))
    ]
    traces = map(Trace, logs.names, *map(logs.split, (limited.statistic, whitened)), outliers)
    return Calibration(
        text="",
        design=limited.design,
        on_logs=evaluate_on_logs(limited.design, logs.recordings, all_onsets=ALL_ONSETS),
        simulated=fit.simulated if fit else None,
        changes=tuple(changes),
        assets=assets,
        fitted=tuple(fitted),
        validation=limited.validation,
        residuals=tuple(residuals),
        advice=(*doubts, *limited.doubts),
        traces=tuple(traces),
        stretches=tuple(found),
        findings=tuple(finding.text for finding in findings),
    ), findings


def _advised(
    result: Calibration, request: _Request, changes: Sequence[advice.Change], progress: Progress
) -> Calibration:
    tried = []
    for number, change in enumerate(changes):
        progress(0.5 + 0.5 * number / len(changes))
        try:
            new = _calibrated(change.spec, replace(request, fit=change.fit))[0]
        except FdigenError:
            continue  # A change that this model or method refuses is no advice.
        tried.append(advice.judged(change, new, result))
    good, bad = ([text for one, text in tried if one.helps == helps] for helps in (True, False))
    return replace(
        result, tried=tuple(one for one, _ in tried), advice=(*result.advice, *good, *bad)
    )


def _fitted_spec(fit: Fit) -> tuple[Spec, list[str]]:
    """With the ranges at which its sensors were seen to clip, and a sentence on each."""
    likelihood, logs, x = fit.likelihood, fit.logs, fit.estimate.x
    spec = resolved(likelihood.variables.spec, likelihood.variables.document(x))
    predicted = likelihood.simulated(x, logs.fresh(), np.ones(len(logs.joined), dtype=bool))
    return with_ranges(spec, logs.sensors, logs.joined[:, logs.outputs], predicted)


def _rate(spec: Spec) -> float:
    """A calibrated spec's threshold has taken the place of its rate."""
    replaced = spec.detector.threshold is not None or has_energy_alone(spec)
    return (replaced and spec.detector.calibrated_for) or spec.detector.false_alarm_rate


def _check_options(
    spec: Spec, keep: Sequence[str], rate: float | None, by_asset: bool, tries: int | None
) -> None:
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
    if tries is not None and not (isinstance(tries, int) and tries >= 0):
        raise SpecError(f"--try: expected a number of changes, 0 or more, but found {tries}")
