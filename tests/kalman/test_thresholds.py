import numpy as np
import pytest

import fdigen
from fdigen.design.derive import derive
from fdigen.design.kalman.thresholds import union_threshold
from fdigen.monitoring.simulator import Simulator
from tests.kalman.textbook import white
from tests.support import example, example_module


def threshold(spec):
    return derive(fdigen.load(spec)).threshold


@pytest.mark.parametrize(
    ("rate", "exact", "bound"), [(1e-2, 11.1, 13.8), (1e-3, 15.9, 18.2), (1e-4, 20.5, 22.6)]
)
def test_known_values_for_a_step_in_white_noise(rate, exact, bound):
    # Counted over 1.5e8 samples with running sums, 20.5 gives 1.00e-4, and 20.7 gives 0.91e-4.
    assert threshold(white(false_alarm_rate=rate)).value == pytest.approx(exact, abs=0.1)
    assert union_threshold(np.ones(50, dtype=int), rate) == pytest.approx(bound, abs=0.05)


def test_a_known_onset_gives_a_chi_square():
    found = threshold(white(false_alarm_rate=0.01, onset=5))
    assert (found.exact, found.value) == (True, pytest.approx(6.6349, abs=1e-4))


@pytest.mark.numba
@pytest.mark.parametrize("name", ["unstable_loop", "gas_pipeline"])
def test_stated_rates_are_met(name):
    levels = {rate: threshold(example(name, false_alarm_rate=rate)) for rate in (1e-3, 1e-4)}
    assert all(level.exact for level in levels.values())
    detector, counts, samples = example_module(name).Detector(), dict.fromkeys(levels, 0), 8_000_000
    for rows in Simulator(fdigen.load(example(name)), "healthy").chunks(samples=samples):
        statistic = detector.run(rows).statistic
        for rate, level in levels.items():
            counts[rate] += np.sum(statistic > level.value)
    for rate, count in counts.items():
        assert 1 / 1.4 < count / samples / rate < 1.4


def test_signatures_that_depend_on_signals_get_a_bound_that_no_scenario_moves():
    spec = example("gas_pipeline", threshold_from=None)
    bound = threshold(spec)
    assert not bound.exact and "union bound" in bound.origin
    assert bound.value > threshold(example("gas_pipeline")).value
    spec["scenarios"]["healthy"]["signals"]["inflow"] = "5"
    assert threshold(spec) == bound
