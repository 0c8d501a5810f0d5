"""Sets one threshold from the fitted detector's own statistic on the healthy recordings."""

import math
from collections.abc import Sequence

import numpy as np

from fdigen.calibration.documents import with_settings, written
from fdigen.calibration.outcome import Outcome
from fdigen.calibration.replay import Probe
from fdigen.design.base import Design
from fdigen.design.derive import derive
from fdigen.evaluation.recordings import Recording
from fdigen.spec.types import Spec


def set_threshold(spec: Spec, recordings: Sequence[Recording], rate: float) -> Outcome:
    """`spec` is fitted, and lacks only this."""
    probe = Probe(spec, recordings, rate)
    model = probe.design.threshold.value
    threshold = rounded_up(max(model, probe.level("statistic", model)))
    design = with_threshold(spec, threshold, rate, probe.needed_energy)
    return Outcome(design, probe.energy_threshold if has_energy_alone(spec) else model)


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
