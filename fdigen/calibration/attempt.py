"""One calibration of one spec: its fit, its limits, and what the detector then does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fdigen.calibration.fit.assets import fit_assets, tunable_variables
from fdigen.calibration.fit.estimation import Fit, fit_variables, fitted_values
from fdigen.calibration.fit.likelihood import Likelihood
from fdigen.calibration.fit.physics import keep_physics, with_stiff_paths
from fdigen.calibration.fit.variables import Variables
from fdigen.calibration.limits.bounds import fit_bounds
from fdigen.calibration.limits.tests import set_limits
from fdigen.calibration.logs import Logs
from fdigen.calibration.report import advice
from fdigen.calibration.report.residuals import Finding, diagnose, wander_ratio
from fdigen.calibration.result import Calibration, Stretch, Trace
from fdigen.calibration.screen.dirt import CALM
from fdigen.calibration.screen.glitches import ride_out
from fdigen.calibration.screen.sensors import with_held, with_ranges, with_seen
from fdigen.calibration.screen.stretches import cleaned
from fdigen.design.base import Design
from fdigen.errors import quoted
from fdigen.evaluation.log_result import LogEvaluation
from fdigen.evaluation.on_logs import evaluate_on_logs
from fdigen.scalar.matrix import Floats
from fdigen.spec.documents import resolved
from fdigen.spec.types import Spec

# Called with the share of the work that is done.
Progress = Callable[[float], None]

SET_BASED = ("suio", "set_membership")
# Process noise has not explained a residual whose averages still vary so many times too much.
WANDERING = 4.0
# Lasting faults are worth this factor in the smallest size of abrupt ones.
STIFF_COST = 1.5
# The faults share so many onsets, fewer than in `evaluate`, since they cost more than the fit.
ALL_ONSETS = 150


@dataclass(frozen=True)
class Request:
    """`screen` finds the stretches that stand out, at a filter's variables."""

    logs: Logs
    fit: Sequence[str]
    keep: Sequence[str]
    rate: float
    by_asset: bool
    screen: Callable[[Likelihood, Floats], Sequence[Stretch]]


def attempted(
    spec: Spec, request: Request, progress: Progress = lambda share: None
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
        progress(0.5)
        result = replace(result, changes=(*changes, *result.changes))
        return replace(result, advice=(*doubts, *result.advice)), findings

    result, findings = finished(fit)
    wanders = any(wander_ratio(residual) > WANDERING for residual in result.residuals)
    if fit and wanders and result.design.probe and (stiffened := with_stiff_paths(fit)):
        other, others = finished(stiffened[0])
        if (cost := advice.size_ratio(other.on_logs, result.on_logs)) < STIFF_COST:
            held = [entry for entry, on in zip(result.fitted, stiffened[1], strict=True) if on]
            change = (
                f"less process noise than is likeliest, in {quoted([e.name for e in held])}. "
                f"Even {max(e.after / e.before for e in held):.2g} times the given noise did not "
                "explain the residual, and the filter would have followed faults. The smallest "
                f"abrupt faults are {cost:.2f} times as large for it."
            )
            return replace(other, changes=(*other.changes, change)), others, [e.name for e in held]
    return result, findings, []


def _limited(
    variables: Variables, fit: Fit | None, assets: dict[str, dict[str, float]], request: Request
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
    fitted, changes = fitted_values(fit) if fit else [], list[str]()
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
    glitches = (fit.logs if fit else logs).blanked & ~logs.blanked
    outliers = [tuple(np.flatnonzero(part).tolist()) for part in logs.split(glitches)]
    traces = map(Trace, logs.names, *map(logs.split, (limited.statistic, whitened)), outliers)
    return Calibration(
        text="",
        design=limited.design,
        on_logs=_evaluated(limited.design, logs),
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


def _evaluated(design: Design, logs: Logs) -> LogEvaluation:
    """What was screened out was not tested, and must not count as passed."""
    pairs = zip(logs.recordings, logs.split(logs.blanked), strict=True)
    left = [(one, int(blank.sum())) for one, blank in pairs if np.any(one.mask & ~blank)]
    found = evaluate_on_logs(design, [one for one, _ in left], all_onsets=ALL_ONSETS)
    each = (
        replace(log, samples=log.samples - count, left_out=log.left_out + count)
        for log, (_, count) in zip(found.recordings, left, strict=True)
    )
    return replace(found, recordings=tuple(each))


def _fitted_spec(fit: Fit) -> tuple[Spec, list[str]]:
    """With the ranges at which its sensors were seen to clip, and a sentence on each."""
    likelihood, logs, x = fit.likelihood, fit.logs, fit.estimate.x
    spec = resolved(likelihood.variables.spec, likelihood.variables.document(x))
    # A wild input shows in the outputs a little later.
    near = ndimage.binary_dilation(logs.blanked, iterations=CALM)
    spec = with_seen(spec, logs.joined[logs.valid & ~near])
    predicted = likelihood.simulated(x, logs.fresh(), np.ones(len(logs.joined), dtype=bool))
    return with_ranges(spec, logs.sensors, logs.joined[:, logs.outputs], predicted)
