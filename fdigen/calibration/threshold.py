"""Sets one threshold from the fitted detector's own statistic on the healthy recordings."""

import math
from collections.abc import Sequence

import numpy as np

from fdigen.calibration.documents import with_settings, written
from fdigen.calibration.outcome import Outcome, replayed, started
from fdigen.calibration.tail import level_for
from fdigen.design.base import Design
from fdigen.design.derive import derive
from fdigen.evaluation.recordings import Recording
from fdigen.spec.types import Spec


def set_threshold(spec: Spec, recordings: Sequence[Recording], rate: float) -> Outcome:
    """`spec` is fitted, and lacks only this."""
    # The textbook test, whose statistic no alarm changes, at the model's own threshold.
    probe = derive(
        with_settings(spec, threshold=None, after_alarm=None, false_alarm_rate=repr(rate))
    )
    has_energy = "energy_threshold" in probe.derived
    results = replayed(probe, recordings, math.inf, detail=has_energy)

    def level(name: str, model: float) -> float:
        values = np.concatenate([getattr(result, name) for result in results])
        values = values[started(results) & np.isfinite(values)]
        return level_for(values, rate, probe.event_window, model) if len(values) else 0.0

    model, model_energy = probe.threshold.value, probe.derived.get("energy_threshold", math.inf)
    threshold = rounded_up(max(model, level("statistic", model)))
    needed = level("energy", model_energy) if has_energy else 0.0
    design = with_threshold(spec, threshold, rate, needed)
    return Outcome(design, model_energy if has_energy_alone(spec) else model)


def with_threshold(spec: Spec, level: float, rate: float, needed: float) -> Design:
    """An energy test's threshold follows the same setting, raised until that is `needed`."""
    by_rate = has_energy_alone(spec)
    while True:
        setting = {"false_alarm_rate": written(rate, 2)} if by_rate else {"threshold": f"{level:g}"}
        # An explicit threshold leaves the others unused, and a spec may not hold what is unused.
        unused = dict.fromkeys(("threshold", "false_alarm_rate", "threshold_from"))
        design = derive(with_settings(spec, **unused | setting))
        short = needed - design.derived.get("energy_threshold", np.inf)
        # Past these limits the energy test's own rate is too small for a double.
        if short <= 0 or (rate <= 1e-100 if by_rate else level > 1400):
            return design
        level, rate = rounded_up(level + short), max(1e-100, rate * math.exp(-short / 2 - 0.1))


def has_energy_alone(spec: Spec) -> bool:
    """With no limit on any drift, `tracking` has no other test, and takes a rate."""
    return spec.detector.method == "tracking" and not any(f.limit for f in spec.faults.values())


def rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.3g}")
