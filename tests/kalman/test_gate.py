"""`confirm: N`."""

import pickle
from functools import cache

import numpy as np
import pytest

import fdigen
from fdigen.design.derive import derive
from tests.kalman.textbook import Model, white
from tests.support import interpreted

MODEL = Model.random(0, states=2, outputs=3, faults=1)


@cache
def module(confirm):
    return interpreted(MODEL.spec(window=10, confirm=confirm))


def shifted(length):
    rows = MODEL.simulate(0, 50)
    rows[30 : 30 + length, 3] += 2000
    return rows


@pytest.mark.parametrize("length", [1, 2])
def test_a_shorter_run_is_missing_samples(length):
    gaps = shifted(0)
    gaps[30 : 30 + length, 3] = np.nan
    gated, plain = module(3).Detector().run(shifted(length)), module(1).Detector().run(gaps)
    np.testing.assert_array_equal(gated.statistic, plain.statistic)
    np.testing.assert_array_equal(gated.status, plain.status)
    assert not gated.events and module(1).Detector().run(shifted(length)).events


def test_a_longer_run_is_used_in_full():
    gated, plain = (module(confirm).Detector().run(shifted(20)) for confirm in (3, 1))
    np.testing.assert_array_equal(gated.statistic[32:], plain.statistic[32:])
    assert (plain.events[0].start, gated.events[0].start) == (30, 32)
    np.testing.assert_array_equal(gated.onset[32:], plain.onset[32:])


@pytest.mark.parametrize("gap", [1, 4, 12])
def test_gaps_do_not_hide_a_lasting_fault(gap):
    y = np.r_[np.zeros(20), np.tile([30.0] + [np.nan] * gap, 4)]
    result = interpreted(white(confirm=3, window=20)).Detector().run(y)
    assert result.events[0].start == 20 + 2 * (gap + 1)


def test_a_state_saved_within_a_run_carries_on():
    rows, detector = shifted(20), module(3).Detector()
    detector.run(rows[:31])
    restored = module(3).Detector.restore(pickle.loads(pickle.dumps(detector.save())))
    np.testing.assert_array_equal(
        restored.run(rows[31:]).statistic, module(3).Detector().run(rows).statistic[31:]
    )


@pytest.mark.parametrize("method", ["kitanidis", "tracking"])
def test_other_methods_ride_out_a_glitch(method):
    faults = {"bias": {"output": "a"}, "odd": {"output": "b", "profile": "arbitrary"}}
    rows = np.random.default_rng(0).normal(size=(40, 2))
    rows[20, 0] = rows[30, 1] = 50
    events = [
        interpreted(white(faults, "ab", method=method, confirm=n)).Detector().run(rows).events
        for n in (1, 2)
    ]
    assert events[0] and not events[1]


def test_is_refused_beside_an_impulse_on_an_output():
    with pytest.raises(fdigen.SpecError, match="confirm.*'blip'"):
        derive(fdigen.load(white({"blip": {"output": "y", "profile": "impulse"}}, confirm=2)))
