"""Runs the written spec's detector over the recordings that it was calibrated on."""

from collections.abc import Iterator, Sequence

import numpy as np

from fdigen.calibration.data import Data
from fdigen.calibration.outcome import Outcome
from fdigen.calibration.replay import replayed, started
from fdigen.calibration.result import Validation
from fdigen.calibration.tail import supported_rate
from fdigen.calibration.threshold import has_energy_alone
from fdigen.evaluation.recordings import Recording
from fdigen.scalar.matrix import Floats

# A peak this many times both the usual one and the model's threshold is hardly a healthy plant's.
SUSPICIOUS = 3.0


def validate(
    outcome: Outcome, data: Data, recordings: Sequence[Recording], rate: float
) -> tuple[Validation, Floats]:
    """And the statistic by joined sample, which is NaN before the detector has started."""
    design, by_energy = outcome.design, has_energy_alone(outcome.design.spec)
    results = replayed(design, recordings, detail=by_energy)
    statistic = np.concatenate([r.energy if by_energy else r.statistic for r in results])
    statistic = np.where(started(results), statistic, np.nan)
    level = design.derived["energy_threshold"] if by_energy else design.threshold.value
    events = sum(len(result.events) for result in results)
    model = outcome.model_threshold
    return validated(data, "all samples", statistic, level, events, rate, model), statistic


def validated(
    data: Data, how: str, statistic: Floats, level: float, events: int, rate: float, model: float
) -> Validation:
    """`statistic` is NaN on the samples that do not count."""
    samples = int(np.isfinite(statistic).sum())
    top = int(np.nanargmax(statistic)) if samples else 0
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
        supported_rate=supported_rate(events, max(samples, 1)),
    )


def peak_advice(found: Validation, statistic: Floats, window: int) -> Iterator[str]:
    """Of a peak that stands alone. A statistic that is high throughout shows in the residuals."""
    count = max(1, len(statistic) // window)
    peaks = np.fmax.reduceat(statistic, np.arange(count) * window)
    usual = float(np.quantile(np.nan_to_num(peaks), 0.9))
    if not found.peak > SUSPICIOUS * max(found.model_threshold, usual):
        return
    mend = "If the plant was not healthy there, cut that part out. Else the model lacks something"
    if found.peak_sample < window:
        mend = "That is at the start: correct the states' 'initial' values, or widen their 'std'"
    yield (
        f"The statistic reaches {found.peak:.3g} in {found.peak_recording} at sample "
        f"{found.peak_sample}, while it mostly stays under {usual:.3g}, and the threshold had to "
        f"follow. {mend}."
    )
