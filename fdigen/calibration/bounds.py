"""Fits a set-based method's bounds, and tries them on samples that had no part in that."""

from typing import Any

import numpy as np

from fdigen.calibration.data import Data
from fdigen.calibration.documents import put, resolved, written
from fdigen.calibration.estimation import Fit, Progress
from fdigen.calibration.knobs import Knobs
from fdigen.calibration.least_bounds import MARGIN, calibrate_bounds
from fdigen.calibration.likelihood import Mask
from fdigen.calibration.outcome import Outcome
from fdigen.calibration.result import Fitted, Validation
from fdigen.calibration.validation import validated
from fdigen.design.base import Design
from fdigen.design.derive import derive
from fdigen.errors import DataError
from fdigen.evaluation.recordings import runs_of
from fdigen.pipeline import compile_quickly
from fdigen.scalar.matrix import Floats

# The search for a regression's bounds is slow, so it starts on this many samples at most.
MOST_SEARCHED = 4_000
WIDENINGS = 5

Bounds = tuple[dict[str, Any], list[Fitted], list[str]]


def fit_bounds(
    knobs: Knobs, data: Data, fit: Fit | None, progress: Progress
) -> tuple[Outcome, list[Fitted], Validation, Floats]:
    """`fit` has the parameters, and the bounds that the noise would have if it were uniform."""
    x = fit.estimate.x if fit else knobs.start
    if fit and knobs.spec.detector.method == "suio":
        # Bounds that the data cannot tell apart must not trade places: they are a guarantee.
        x = fit.in_proportion(data)
    training, search = ~data.end, _widened
    if knobs.spec.detector.method == "set_membership":
        share = min(1.0, MOST_SEARCHED / training.sum())
        parts = [part & (np.cumsum(part) <= share * part.sum()) for part in data.split(training)]
        training, search = np.concatenate(parts), _searched
    document, fitted, advice = search(knobs, data, x, training)
    progress(0.7)
    design, statistic, starts = _tested(knobs, data, document)
    left_out, events = (
        np.where(training | ~data.valid, np.nan, statistic),
        int(np.sum(starts & ~training)),
    )
    validation = validated(data, "the end of the data", left_out, 1.0, events, 0.0, 1.0)
    if starts.any():
        progress(0.8)
        document, fitted, advice = search(knobs, data, x, np.ones_like(training))
        advice.append(
            f"The first bounds gave {starts.sum()} false event(s), so they were fitted again to "
            "all the data, on which they are quiet. None is left to check them: the noise may have "
            "no bound. Record more, or use a statistical method."
        )
        design = derive(resolved(knobs.spec, document))
    return Outcome(design, 1.0, advice), fitted, validation, statistic


def _tested(knobs: Knobs, data: Data, document: dict[str, Any]) -> tuple[Design, Floats, Mask]:
    """The design, its statistic, and the samples at which events start."""
    design = derive(resolved(knobs.spec, document))
    statistic, starts = np.zeros(len(data.joined)), np.zeros(len(data.joined), dtype=bool)
    module = compile_quickly(design)
    for one, first in zip(data.recordings, data.starts, strict=True):
        result = one.run(module)
        statistic[first : first + len(result)] = result.statistic
        starts[[first + event.start for event in result.events]] = True
    return design, statistic, starts


def _searched(knobs: Knobs, data: Data, x: Floats, used: Mask) -> Bounds:
    """`set_membership`: the least noise bounds and drifts that explain the samples."""
    document = knobs.document(np.where(knobs.is_level, 1.0, x))
    recordings = [
        np.where(part[:, None], rows[:end], np.nan)[: np.flatnonzero(part)[-1] + 1]
        for one, rows, own in zip(
            data.recordings, *map(data.split, (data.joined, used)), strict=True
        )
        # Each stretch that is kept starts afresh, at its own time.
        for start, end in runs_of(one.mask)
        if (part := own[:end] & (np.arange(end) >= start)).any()
    ]
    found = calibrate_bounds(resolved(knobs.spec, document), recordings)
    bounds = {
        ("noise", key, name, "bound"): bound
        for key, group in found.chosen.noise.items()
        for name, bound in group.items()
    }
    before = {level.path: knobs.stated(level) for level in knobs.levels}
    drifts = {("unknowns", name, "drift"): drift for name, drift in found.chosen.drift.items()}
    fitted = []
    for path, bound in (bounds | drifts).items():
        if bound or path in before:
            put(document, path, written(bound, 3))
            fitted.append(Fitted(".".join(path), before.get(path) or 0.0, bound, None))
    return document, fitted, list(found.notes)


def _widened(knobs: Knobs, data: Data, x: Floats, used: Mask) -> Bounds:
    """`suio`: the likeliest bounds, all widened alike until the samples fit with a margin."""
    factor, last = MARGIN, np.inf
    for _ in range(WIDENINGS):
        scaled = np.where(knobs.is_level, x * factor**2, x)
        document = knobs.document(scaled)
        statistic = np.where(used, _tested(knobs, data, document)[1], 0.0)
        peak = float(statistic.max())
        # Bounds that are not fitted, such as the initial state's, may hold the peak up.
        stuck = peak > 0.95 * last or not knobs.levels
        if peak * MARGIN <= 1.05 or (stuck and peak <= 1):
            fitted = []
            for level, variance in zip(knobs.levels, scaled[knobs.is_level], strict=True):
                stated = knobs.stated(level)
                after = (stated or 1.0) * float(variance) ** 0.5
                fitted.append(Fitted(level.name, stated or 1.0, after, None, stated is None))
            return document, fitted, []
        if stuck:
            break
        factor, last = factor * min(peak, 1e3) * MARGIN, peak
    name, sample = data.locate(int(np.argmax(statistic)))
    raise DataError(
        f"{name}: wider noise bounds do not explain sample {sample}. Check that the plant was "
        "healthy, and the states' 'initial' values and their bounds"
    )
