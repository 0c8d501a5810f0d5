"""Fits a set-based method's bounds, and tries them on samples that had no part in that."""

from typing import Any

import numpy as np

from fdigen.calibration.fit.estimation import Fit
from fdigen.calibration.fit.likelihood import Mask
from fdigen.calibration.fit.variables import Variables
from fdigen.calibration.limits.check import Limited, validated
from fdigen.calibration.logs import Logs
from fdigen.calibration.result import Fitted
from fdigen.design.base import Design
from fdigen.design.bound_calibration import MARGIN, calibrate_bounds
from fdigen.design.derive import derive
from fdigen.errors import DataError
from fdigen.evaluation.recordings import runs_of
from fdigen.pipeline import compile_quickly
from fdigen.scalar.matrix import Floats
from fdigen.spec.documents import put, resolved, written

# The search for a regression's bounds is slow, so it starts on this many samples at most.
MOST_SEARCHED = 4_000
WIDENINGS = 5

Bounds = tuple[dict[str, Any], list[Fitted], list[str]]


def fit_bounds(variables: Variables, logs: Logs, fit: Fit | None) -> tuple[Limited, list[Fitted]]:
    """`fit` has the parameters, and the bounds that the noise would have if it were uniform."""
    x = fit.estimate.x if fit else variables.start
    if fit and variables.spec.detector.method == "suio":
        # Bounds that the data cannot tell apart must not trade places: they are a guarantee.
        x = fit.in_proportion()
    training, search = ~logs.end, _widened
    if variables.spec.detector.method == "set_membership":
        share = min(1.0, MOST_SEARCHED / training.sum())
        parts = [part & (np.cumsum(part) <= share * part.sum()) for part in logs.split(training)]
        training, search = np.concatenate(parts), _searched
    document, fitted, advice = search(variables, logs, x, training)
    design, statistic, starts = _tested(variables, logs, document)
    left_out = np.where(training | ~logs.valid, np.nan, statistic)
    events = int(np.sum(starts & ~training))
    validation = validated(logs, "the end of the data", left_out, 1.0, events, 0.0, 1.0)
    if starts.any():
        document, fitted, advice = search(variables, logs, x, np.ones_like(training))
        advice.append(
            f"The first bounds gave {starts.sum()} false event(s), so they were fitted again to "
            "all the data, on which they are quiet. None is left to check them: the noise may have "
            "no bound. Record more, or use a statistical method."
        )
        design = derive(resolved(variables.spec, document))
    return Limited(design, validation, statistic, advice), fitted


def _tested(
    variables: Variables, logs: Logs, document: dict[str, Any]
) -> tuple[Design, Floats, Mask]:
    """The design, its statistic, and the samples at which events start."""
    design = derive(resolved(variables.spec, document))
    statistic, starts = np.zeros(len(logs.joined)), np.zeros(len(logs.joined), dtype=bool)
    module = compile_quickly(design)
    for one, first in zip(logs.recordings, logs.starts, strict=True):
        result = one.run(module)
        statistic[first : first + len(result)] = result.statistic
        starts[[first + event.start for event in result.events]] = True
    return design, statistic, starts


def _searched(variables: Variables, logs: Logs, x: Floats, used: Mask) -> Bounds:
    """`set_membership`: the least noise bounds and drifts that explain the samples."""
    document = variables.document(np.where(variables.is_level, 1.0, x))
    recordings = [
        np.where(part[:, None], rows[:end], np.nan)[: np.flatnonzero(part)[-1] + 1]
        for one, rows, own in zip(
            logs.recordings, *map(logs.split, (logs.joined, used)), strict=True
        )
        # Each stretch that is kept starts afresh, at its own time.
        for start, end in runs_of(one.mask)
        if (part := own[:end] & (np.arange(end) >= start)).any()
    ]
    found = calibrate_bounds(resolved(variables.spec, document), recordings)
    bounds = {
        ("noise", key, name, "bound"): bound
        for key, group in found.chosen.noise.items()
        for name, bound in group.items()
    }
    before = {level.path: variables.stated(level) for level in variables.levels}
    drifts = {("unknowns", name, "drift"): drift for name, drift in found.chosen.drift.items()}
    fitted = []
    for path, bound in (bounds | drifts).items():
        if bound or path in before:
            put(document, path, written(bound, 3))
            fitted.append(Fitted(".".join(path), before.get(path) or 0.0, bound, None))
    return document, fitted, list(found.notes)


def _widened(variables: Variables, logs: Logs, x: Floats, used: Mask) -> Bounds:
    """`suio`: the likeliest bounds, all widened alike until the samples fit with a margin."""
    factor, last = MARGIN, np.inf
    for _ in range(WIDENINGS):
        scaled = np.where(variables.is_level, x * factor**2, x)
        document = variables.document(scaled)
        statistic = np.where(used, _tested(variables, logs, document)[1], 0.0)
        peak = float(statistic.max())
        # Bounds that are not fitted, such as the initial state's, may hold the peak up.
        stuck = peak > 0.95 * last or not variables.levels
        if peak * MARGIN <= 1.05 or (stuck and peak <= 1):
            fitted = []
            for level, variance in zip(variables.levels, scaled[variables.is_level], strict=True):
                stated = variables.stated(level)
                after = (stated or 1.0) * float(variance) ** 0.5
                fitted.append(Fitted(level.name, stated or 1.0, after, None, stated is None))
            return document, fitted, []
        if stuck:
            break
        factor, last = factor * min(peak, 1e3) * MARGIN, peak
    log, sample = logs.locate(int(np.argmax(statistic)))
    raise DataError(
        f"{logs.names[log]}: wider noise bounds do not explain sample {sample}. Check that the "
        "plant was healthy, and the states' 'initial' values and their bounds"
    )
