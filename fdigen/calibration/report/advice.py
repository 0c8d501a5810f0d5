"""Changes that the findings suggest, and what each gains and costs once it has been tried."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fdigen.calibration.fit.estimation import AT_END, Fit
from fdigen.calibration.fit.physics import ratio
from fdigen.calibration.fit.variables import fittable
from fdigen.calibration.logs import Logs
from fdigen.calibration.report.residuals import Finding
from fdigen.calibration.result import Calibration, Fitted, TriedChange
from fdigen.errors import SpecError, quoted
from fdigen.evaluation.log_result import LogEvaluation
from fdigen.monitoring.tables import share
from fdigen.spec.documents import put, resolved, unshared, with_settings, written
from fdigen.spec.types import Spec

# Sizes are measured to about this share, so a smaller gain is none.
NOTICEABLE = 0.1
# Against a logarithm of the sizes: halving them is worth losing a third of the right names.
NAMES_WORTH = 2.0
# More parameters than this are not worth fitting on the chance that one of them is wrong.
MOST_SUGGESTED = 8


class Change(NamedTuple):
    text: str
    spec: Spec
    fit: Sequence[str]


def suggestions(
    result: Calibration, logs: Logs, fit: Sequence[str], findings: Sequence[Finding]
) -> Iterator[Change]:
    """To the new spec, the most promising first."""
    spec, kinds = result.spec, {finding.kind: finding.output for finding in findings}
    if result.simulated and result.simulated.is_worse:
        document = {**spec.document, "parameters": logs.spec.document["parameters"]}
        yield Change("Leave out --fit, and keep the given parameters", resolved(spec, document), ())
    if kinds.keys() & {"mean", "input", "wander", "correlation"}:
        more = [name for name in fittable(spec) if name not in fit]
        if 0 < len(more) <= MOST_SUGGESTED:
            yield Change(f"Add {','.join(more)} to --fit", spec, (*fit, *more))
    if output := kinds.get("mean") or kinds.get("wander"):
        with contextlib.suppress(SpecError):
            yield from _drifting_offset(spec, logs, output, fit)
    if "tails" in kinds and spec.detector.confirm == 1:
        with contextlib.suppress(SpecError):
            yield Change("Set 'confirm: 3'", with_settings(spec, confirm="3"), fit)


def _drifting_offset(spec: Spec, logs: Logs, output: str, fit: Sequence[str]) -> Iterator[Change]:
    document, name = unshared(spec.document), f"{output}_drift"
    outputs = document["model"].get("outputs")
    if "equations" in document["model"] and isinstance(outputs, list):
        outputs = document["model"]["outputs"] = {state: state for state in outputs}
    if isinstance(outputs, dict) and name not in repr(spec.document):
        size = np.nanmean(np.abs(np.diff(logs.joined[:, spec.signals.index(output)])))
        outputs[output] = f"{outputs[output]} + {name}"
        entry = {"std": written(10 * size, 1), "drift": written(size / 100, 1)}
        put(document, ("unknowns", name), entry)
        text = (
            f"Add '{name}: {{std: {entry['std']}, drift: {entry['drift']}}}' under 'unknowns', "
            f"and '+ {name}' to the output '{output}'"
        )
        yield Change(text, resolved(spec, document), fit)


def size_ratio(new: LogEvaluation, old: LogEvaluation) -> float:
    """The smallest sizes' geometric mean, as a multiple. Infinite if a fault is lost."""
    now, before = (np.abs([fault.size for fault in one.faults]) for one in (new, old))
    return np.inf if np.any(np.isinf(now) & np.isfinite(before)) else ratio(now, before)


def judged(change: Change, new: Calibration, old: Calibration) -> tuple[TriedChange, str]:
    """It helps if sizes and names together gain, with no more false events on left-out data."""
    pairs = list(zip(new.on_logs.faults, old.on_logs.faults, strict=True))
    with np.errstate(all="ignore"):
        ratios = {a.fault: float(np.divide(a.size, b.size)) for a, b in pairs}
    ratios = {name: value for name, value in ratios.items() if not np.isnan(value)}
    named, before = (
        {fault.fault: fault.named / fault.cases for fault in one.on_logs.faults if fault.cases}
        for one in (new, old)
    )
    now, was = (float(np.mean([*one.values()] or [0])) for one in (named, before))
    sizes = size_ratio(new.on_logs, old.on_logs)
    events = new.validation.held_out_events, old.validation.held_out_events
    helps = bool(NAMES_WORTH * (now - was) - np.log(sizes) > NOTICEABLE and events[0] <= events[1])
    worst = max(ratios, key=ratios.__getitem__, default=None)
    text = f"{change.text}." if helps else f'Tried, and not advised: "{change.text}".'
    text += f" The smallest sizes become {sizes:.2f} times what they are"
    text += f" (at worst {ratios[worst]:.2f}, for '{worst}')" if worst and len(ratios) > 1 else ""
    text += (
        f", right names go from {share(was)} to {share(now)}, and false events on left-out data "
        f"from {events[1]} to {events[0]}."
    )
    return TriedChange(change.text, ratios, named, events[0], helps), text


def doubts(fit: Fit, fitted: Sequence[Fitted]) -> Iterator[str]:
    """What only the engineer, or other data, can settle."""
    if not fit.estimate.converged:
        yield (
            "The fit had not settled when it stopped, so the residual says nothing of the model. "
            "Calibrate the new spec again, or name fewer parameters in --fit."
        )
    yield from fit.doubts
    if fit.simulated and fit.simulated.is_worse:
        yield "Check the new parameters against the physics, since the given ones simulate better."
    if fit.simulated and fit.simulated.strayed:
        yield (
            f"The fit took {quoted(fit.simulated.strayed)} far from the spec's values, perhaps to "
            "make up for what the model lacks. If the new ones cannot be, give each a 'range'. "
            "Under feedback, record the plant while its set-point moves."
        )
    if fit.logs.still:
        yield (
            f"The readings of {quoted(fit.logs.still)} hardly change, so the spec's noise for them "
            "stands. Check the sensor, or record the plant while it moves."
        )
    parameters = fitted[: len(fit.likelihood.variables.parameters)]
    if held := [entry.name for entry in parameters if entry.remark == AT_END]:
        yield (
            f"The fit pushes {quoted(held)} to the end of the range. If the range is right, the "
            "model lacks something that the fit is making up for."
        )
    vague = [
        e.name for e in parameters if e.name not in held and not (e.error or 0) <= abs(e.after)
    ]
    if vague:
        yield (
            f"These data cannot tell {quoted(vague)} from zero, or from other values. Name fewer "
            "parameters in --fit, or record the plant while its inputs move."
        )
