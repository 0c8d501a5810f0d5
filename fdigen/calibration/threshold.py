"""Sets a statistical method's threshold from detectors that had not seen the samples they test."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdigen.calibration.compiling import compile_all
from fdigen.calibration.data import Data
from fdigen.calibration.estimation import Fit, Progress
from fdigen.calibration.knobs import Knobs, written
from fdigen.calibration.likelihood import Mask
from fdigen.calibration.outliers import LONGEST_GLITCH, runs_of, without
from fdigen.calibration.result import Validation
from fdigen.calibration.tail import level_for, supported_rate
from fdigen.design.base import Design
from fdigen.design.derive import derive
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

# A left-out peak this many times the model's own threshold is hardly a healthy plant's.
SUSPICIOUS = 4.0
# An explicit threshold leaves the last two unused, and a spec may not hold what is unused.
SETTINGS = ("threshold", "false_alarm_rate", "threshold_from")


@dataclass(frozen=True)
class Outcome:
    """The new spec's document, and the statistic by joined sample."""

    document: dict[str, Any]
    design: Design
    validation: Validation
    statistic: Floats
    advice: list[str]


def set_threshold(
    knobs: Knobs, data: Data, fit: Fit, trials: list[Floats], rate: float, progress: Progress
) -> Outcome:
    """`trials` are the knobs as fitted without each fold."""
    glitches = np.zeros_like(fit.outliers)
    for start, end in runs_of(fit.outliers):
        glitches[start:end] = end - start <= LONGEST_GLITCH
    # A threshold above a glitch would hide every fault of that size.
    cleaned = without(data.rows, glitches, len(knobs.spec.outputs))
    statistic, energy = np.full((2, len(data.joined)), np.nan)
    designs = [derive(knobs.resolved(_for_rate(knobs.document(x), rate))) for x in trials]
    progress(0.6)
    modules = compile_all(designs)
    progress(0.95)
    for module, fold in zip(modules, data.folds, strict=True):
        for result, part, rows in replay(module, data, cleaned, fold):
            tested = part & (result.status & module.Status.WARMING_UP == 0)
            statistic[rows][tested] = result.statistic[tested]
            if hasattr(result, "energy") and not fit.advice:
                energy[rows][tested] = result.energy[tested]

    window, model_threshold = designs[0].event_window, max(d.threshold.value for d in designs)
    level = level_for(statistic[np.isfinite(statistic)], rate, window, model_threshold)
    level = _rounded_up(max(model_threshold, level))
    model_energy = designs[0].derived.get("energy_threshold", np.inf)
    energies = energy[np.isfinite(energy)]
    needed = level_for(energies, rate, window, model_energy) if len(energies) else 0.0
    document, design = _with_threshold(knobs, knobs.document(fit.estimate.x), level, rate, needed)
    events = sum(
        _events(result, part, design)
        for module, fold in zip(modules, data.folds, strict=True)
        for result, part, _ in replay(module, data, data.rows, fold, design.threshold.value)
    )
    in_force = design.threshold.value
    if _has_energy_alone(knobs.spec):
        statistic, in_force = energy, design.derived["energy_threshold"]
        model_threshold = model_energy
    validation = validated(data, data.how, statistic, in_force, events, rate, model_threshold)
    advice = [*_glitch_advice(data, glitches), *_peak_advice(validation, window)]
    return Outcome(document, design, validation, statistic, advice)


def replay(
    module: Any, data: Data, recordings: list[Floats], fold: Mask, threshold: float | None = None
) -> Iterator[tuple[Any, Mask, slice]]:
    """For each recording with samples in the fold: its result, those samples, and its place."""
    for rows, part, start in zip(recordings, data.split(fold), data.starts, strict=True):
        if part.any():
            detail = "energy_threshold" in module.DESIGN
            result = module.Detector(threshold).run(rows, detail=detail)
            yield result, part, slice(start, start + len(rows))


def validated(
    data: Data, how: str, statistic: Floats, level: float, events: int, rate: float, model: float
) -> Validation:
    """`statistic` is NaN except on the samples that were left out."""
    samples, top = int(np.isfinite(statistic).sum()), int(np.nanargmax(statistic))
    recording, sample = data.locate(top)
    return Validation(
        how=how,
        samples=samples,
        threshold=level,
        false_alarm_rate=rate,
        model_threshold=model,
        peak=float(statistic[top]),
        peak_recording=recording,
        peak_sample=sample,
        events=events,
        supported_rate=supported_rate(events, samples),
    )


def _events(result: Any, part: Mask, design: Design) -> int:
    """Alarms that are within a window of each other are one event."""
    alarms = result.statistic > design.threshold.value
    if hasattr(result, "energy"):
        alarms |= result.energy > design.derived.get("energy_threshold", np.inf)
    samples = np.flatnonzero(alarms & part)
    return int(np.sum(np.diff(samples, prepend=-np.inf) > design.event_window))


def _for_rate(document: dict[str, Any], rate: float) -> dict[str, Any]:
    """The textbook test, whose statistic no alarm changes, at the model's own threshold."""
    settings = document.get("detector") or {}
    kept = {k: v for k, v in settings.items() if k not in ("threshold", "after_alarm")}
    return document | {"detector": kept | {"false_alarm_rate": repr(rate)}}


def _with_threshold(
    knobs: Knobs, document: dict[str, Any], level: float, rate: float, needed: float
) -> tuple[dict[str, Any], Design]:
    """An energy test's threshold follows the same setting, raised until that is `needed`."""
    settings = {k: v for k, v in (document.get("detector") or {}).items() if k not in SETTINGS}
    by_rate = _has_energy_alone(knobs.spec)
    while True:
        setting = {"false_alarm_rate": written(rate, 2)} if by_rate else {"threshold": f"{level:g}"}
        document = document | {"detector": settings | setting}
        design = derive(knobs.resolved(document))
        short = needed - design.derived.get("energy_threshold", np.inf)
        # Past these limits the energy test's own rate is too small for a double.
        if short <= 0 or (rate <= 1e-100 if by_rate else level > 1400):
            return document, design
        level, rate = _rounded_up(level + short), max(1e-100, rate * math.exp(-short / 2 - 0.1))


def _has_energy_alone(spec: Spec) -> bool:
    """With no limit on any drift, `tracking` has no other test, and takes a rate."""
    return spec.detector.method == "tracking" and not any(f.limit for f in spec.faults.values())


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.3g}")


def _glitch_advice(data: Data, glitches: Mask) -> Iterator[str]:
    runs = runs_of(glitches)
    if not runs:
        return
    places = ", ".join("{} at sample {}".format(*data.locate(start)) for start, _ in runs[:3])
    longest = max(end - start for start, end in runs)
    advice = (
        f"{len(runs)} glitch{'es were' if runs[1:] else ' was'} left out of the fit and of the "
        f"threshold: {places}{' and more' if runs[3:] else ''}."
    )
    if data.spec.detector.confirm <= longest:
        advice += f" A glitch will alarm, unless you set 'confirm: {max(3, longest + 1)}'."
    yield advice


def _peak_advice(found: Validation, window: int) -> Iterator[str]:
    if found.peak <= SUSPICIOUS * found.model_threshold:
        return
    mend = "If the plant was not healthy there, cut that part out. Else the model lacks something"
    if found.peak_sample < window:
        mend = "That is at the start: correct the states' 'initial' values, or widen their 'std'"
    yield (
        f"The statistic reaches {found.peak:.3g} in {found.peak_recording} at sample "
        f"{found.peak_sample}, far past the model's {found.model_threshold:.3g}, and the threshold "
        f"had to follow. {mend}."
    )
