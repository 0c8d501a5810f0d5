"""Diagnoses that last, and faults that are too slow for the window."""

import numpy as np
import pytest
from scipy import signal

import fdigen
from fdigen.model.simulation import Simulation
from tests.c.native import native
from tests.kalman import lag
from tests.support import example

A = np.array([[-1.0, 1, 0], [1, -2, 1], [0, 1, -2]])
C = np.array([[1.0, 0, 0], [0, 1, -1]])
BF = np.array([[-1.0, 0, 0, 1], [1, -1, 0, 0], [0, 1, -1, 0]])
DF = np.array([[0.0, 0, 0, 0], [0, 1, 0, 0]])


def tanks(**detector):
    return {
        "sample_time": 0.1,
        "model": {
            "kind": "state_space",
            "time": "continuous",
            "states": {name: {"initial": 0, "std": 0.01} for name in ("x1", "x2", "x3")},
            "outputs": ["y1", "y2"],
            **{"A": A, "C": C, "Bf": BF, "Df": DF},
        },
        "noise": {
            "measurement": {name: {"std": 0.01} for name in ("y1", "y2")},
            "process": {name: {"std": 1e-4} for name in ("x1", "x2", "x3")},
        },
        "faults": ["f1", "f2", "f3", "f4"],
        "detector": detector,
    }


@pytest.mark.parametrize("window", [50, 24])
@pytest.mark.parametrize("at", [100, 1500], ids=["while settling", "on tables"])
def test_a_lasting_fault_keeps_its_name_onset_and_size(window, at):
    faults = np.zeros((at + 600, 4))
    faults[at:, 1] = 0.2
    clean = signal.dlsim(signal.cont2discrete((A, BF, C, DF), 0.1), faults)[1]
    module = native(tanks(window=window))
    for seed in range(10):
        result = module.Detector().run(
            clean + np.random.default_rng(seed).normal(0, 0.01, clean.shape)
        )
        alarms = result.alarm & (np.arange(len(clean)) > at + 5)
        assert alarms.sum() > 500
        assert set(result.fault[alarms]) == {"f2"}
        assert set(result.onset[alarms]) == {at}
        assert result.magnitude[-1] == pytest.approx(0.2, rel=0.03)


def test_a_fault_that_alarms_late_is_placed_at_its_onset():
    spec = fdigen.load(example("tclab"))
    module, simulation = native(spec), Simulation(spec, spec.scenarios["weak_heater"])
    events = [module.Detector().run(simulation.run(1100, seed)).events[0] for seed in range(5)]
    assert {event.fault for event in events} == {"heater1"}
    assert np.median([event.onset for event in events]) == pytest.approx(900, abs=4)
    assert np.median([event.magnitude for event in events]) == pytest.approx(-25, rel=0.1)


def test_a_second_fault_is_not_taken_for_the_first():
    rows = lag.rows(lag.command(600))
    rows[100:, 1] += 0.5
    rows[400:, 2] += 3
    result = native(lag.spec(["bias_a", "bias_b"])).Detector().run(rows)
    assert set(result.fault[120:400]) == {"bias_a"}
    assert set(result.fault[402:440]) == {"bias_b"}


@pytest.mark.parametrize("mode", ["continue", "track"])
def test_the_slow_test_finds_a_drift_that_the_filter_follows(mode):
    def soft(**detector):
        spec = lag.spec(["weak", "bias_a"], after_alarm=mode, **detector)
        spec["model"]["outputs"] = {"a": "x"}
        spec["model"]["states"] = {"x": {"initial": "a", "std": 0.1}}
        spec["noise"] = {"process": {"x": {"std": 0.5}}, "measurement": {"a": {"std": 0.1}}}
        return native(spec)

    slow = soft(slow={"stiffness": 0.04}, limits={"slow": {"weak": 1.5, "bias_a": 1.5}})
    for seed in range(5):
        rows = lag.rows(lag.command(3300), seed=seed)[:, :2]
        rows[3000:, 1] += 0.003 * np.arange(300)
        assert soft().Detector().run(rows).events == []
        result = slow.Detector().run(rows, detail=True)
        (event,) = result.events
        assert (event.start > 3000, event.fault) == (True, "bias_a")
        assert result.magnitude[-1] == pytest.approx(0.9, rel=0.25)
        largest = (result.tests / slow.DESIGN["limits"]).max(axis=1)
        np.testing.assert_allclose(result.statistic, largest, rtol=1e-12)
