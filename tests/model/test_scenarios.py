"""Faults and scenarios, against recursions worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fdigen.errors import SpecError
from fdigen.monitoring.simulator import Simulator
from fdigen.spec.load import load
from tests.plants import plant, simulated


def delay(equation="c*u", output="x", **sections):
    """Without noise: the output is twice the last input."""
    defaults = {"parameters": {"c": "2*half", "half": 1}, "noise": {}}
    return plant({"x": equation}, "difference", {"y": output}, {"x": 6}, **defaults | sections)


@pytest.mark.parametrize(
    ("document", "fault", "change"),
    [
        (delay(), {"output": "y"}, [0, 0.5, 0.5, 0, 0]),
        (delay(), {"output": "y", "effect": "gain"}, [0, 3, 3, 0, 0]),
        (delay(), {"state": "x"}, [0, 0, 0.5, 0.5, 0]),
        (delay(), {"input": "u"}, [0, 0, 1, 1, 0]),
        (delay(), {"input": "u", "effect": "gain"}, [0, 0, 3, 3, 0]),
        (delay(output="x + u"), {"input": "u"}, [0, 0.5, 1.5, 1, 0]),
        (delay("c*u[k-1]"), {"input": "u"}, [0, 0, 0, 1, 1]),
        (delay(), {"parameter": "c"}, [0, 0, 1.5, 1.5, 0]),
        (delay(), {"parameter": "half"}, [0, 0, 3, 3, 0]),
        (delay(), {"parameter": "c", "effect": "gain"}, [0, 0, 3, 3, 0]),
        (delay("c*u + 4*f"), {}, [0, 0, 2, 2, 0]),
        (delay("flow", let={"flow": "c*u"}), {"input": "u"}, [0, 0, 1, 1, 0]),
        (
            delay("g*u", unknowns={"g": {"initial": 2, "std": 1}}),
            {"parameter": "g"},
            [0, 0, 1.5, 1.5, 0],
        ),
        (delay(), {"output": "y", "profile": "impulse"}, [0, 0.5, 0, 0, 0]),
        (delay(), {"output": "y", "profile": "ramp"}, [0, 0.5, 1, 0, 0]),
        (delay(), {"output": "y", "profile": "c^-age"}, [0, 0.5, 0.25, 0, 0]),
        (delay(), {"output": "y", "profile": "arbitrary"}, [0, 0.5, 0.5, 0, 0]),
    ],
)
def test_a_fault_shows_at_its_onset_or_one_sample_later(document, fault, change):
    document = document | {"faults": {"f": fault}}
    healthy, faulty = (
        simulated(document, 5, signals={"u": 3}, faults=faults)
        for faults in ({}, {"f": {"at": 1, "until": 3, "size": 0.5}})
    )
    assert_allclose(faulty["y"] - healthy["y"], change, atol=1e-12)
    assert_allclose(faulty["u"], 3)


def test_a_size_is_evaluated_at_each_sample():
    document = delay(faults={"f": {"output": "y", "profile": "ramp"}})
    found = simulated(document, 4, signals={"u": 3}, faults={"f": {"at": 2, "size": "k"}})
    assert_allclose(found["y"], [6, 6, 8, 12])


def test_a_continuous_fault_is_held_and_not_linearized():
    document = plant({"x": "-c*x"}, parameters={"c": 1}, noise={}, faults={"f": {"parameter": "c"}})
    found = simulated(document, 4, faults={"f": {"at": 1, "size": 3}})["y"]
    assert_allclose(found, np.exp([0, -0.1, -0.5, -0.9]), rtol=1e-6)


def test_past_states_inputs_and_outputs():
    document = delay("x[k-1]/2 + u[k-2] - y[k-1]/4")
    found = simulated(document, 8, signals={"u": "k"}, initial={"x": 1, "u": 5, "y": 3})["y"]
    x, u, y = {-1: 1, 0: 1}, {-2: 5, -1: 5}, {-1: 3}
    for k in range(8):
        u[k], y[k] = k, x[k]
        x[k + 1] = x[k - 1] / 2 + u[k - 2] - y[k - 1] / 4
    assert_allclose(found, [y[k] for k in range(8)])


def test_a_loop_closes_on_the_faulty_measurement():
    signals, faults = {"u": "u[k-1] - y/4"}, {"f": {"at": 0, "size": 2}}
    assert_allclose(simulated(delay(), 3, signals=signals, faults=faults)["y"], [8, -2, -1])


def test_an_algebraic_loop_is_named():
    with pytest.raises(SpecError, match="'[uy]' and '[uy]' form an algebraic loop"):
        simulated(delay(output="x + u"), signals={"u": "-y"})


def test_a_shared_name_is_the_state_in_the_model_and_the_measurement_elsewhere():
    document = plant({"x": "x"}, "difference", {"x": "x"}, noise={})
    found = simulated(document, 3, signals={"u": "x"}, faults={"f": {"at": 0, "size": 2}})
    assert_allclose([found["x"], found["u"]], 3)


def test_true_parameters_reach_those_defined_from_them():
    assert_allclose(simulated(delay(), 2, signals={"u": 1}, parameters={"half": 4})["y"], [6, 8])


@pytest.mark.parametrize("drift", [0, "free"])
def test_an_unknown_takes_its_true_value(drift):
    document = delay("g", unknowns={"g": {"initial": 2, "bound": 1, "drift": drift}})
    assert_allclose(simulated(document, 4, parameters={"g": 2.5})["y"][1:], 2.5)


@pytest.mark.parametrize("initial", [{"y": 7}, {"b": 7}])
def test_a_state_starts_from_the_first_samples_signals(initial):
    states = {"a": "y + u", "b": "y"}
    document = plant({"a": "a", "b": "b"}, "difference", {"y": "b", "z": "a"}, states, noise={})
    found = simulated(document, 2, signals={"u": "k + 1"}, initial=initial)
    assert_allclose([found["y"], found["z"]], [[7, 7], [8, 8]])


def test_like_merges_by_name():
    scenarios = {
        "last": {"like": "middle", "parameters": {"c": 5}, "samples": 9},
        "first": {"samples": 20, "parameters": {"c": 3, "half": 4}, "signals": {"u": 1}},
        "middle": {
            "like": "first",
            "faults": {"f": {"at": 2, "size": 1}},
            "expect": {"fault": "f"},
        },
    }
    last = load(delay(scenarios=scenarios)).scenarios["last"]
    assert (last.samples, last.parameters, last.signals) == (9, {"c": 5, "half": 4}, {"u": 1})
    assert (last.faults["f"].at, last.expect.fault, last.expect.probability) == (2, "f", 0.9)


def test_noise_is_drawn_as_declared_and_the_compiled_simulator_agrees():
    outputs = {"std": "0", "var": "0", "box": "0", "src": "w", "dis": "d", "any": "g", "y": "x"}
    document = plant(
        {"x": "-x^3 + interp(y[k-2], [0, 1, 2, 3, 4, 5, 6], [0, 1, 0, 2, 0, 3, 0]) + tanh(u)"},
        outputs=outputs | {"walk": "h"},
        model={"discretization": {"method": "sdirk", "substeps": 2}},
        inputs=["u", "flat", "bell"],
        disturbances={"d": {"bound": 3, "center": 1}},
        unknowns={"g": {"initial": 5, "bound": 1, "drift": "free"}, "h": {"std": 1, "drift": 0.1}},
        noise={
            "process": {"x": {"density": 0.1}},
            "sources": {"w": {"bound": 1, "center": -2}},
            "measurement": {
                "std": {"std": 2},
                "var": {"variance": 2},
                "box": {"bound": 2, "center": 1},
            },
        },
    )
    signals = {"u": "1 - y", "flat": "uniform(1, 4)", "bell": "normal(1, 2) + normal(0, 2)"}
    scenario = {
        "samples": 50,
        "signals": signals,
        "faults": {"f": {"at": 9, "until": 20, "size": 1}},
    }
    simulator = Simulator(load(document | {"scenarios": {"run": scenario}}), "run")
    assert_allclose(simulator.run(3), simulator.simulation.run(50, 3), rtol=1e-10, atol=1e-12)

    found = dict(zip(simulator.spec.signals, simulator.run(0, 150_000).T, strict=True))
    found["walk"] = np.diff(found["walk"])
    normal = {"std": (0, 4), "var": (0, 2), "bell": (1, 8), "walk": (0, 0.01)}
    ends = {"box": (-1, 3), "src": (-3, -1), "dis": (-2, 4), "any": (4, 6), "flat": (1, 4)}
    uniform = {name: ((a + b) / 2, (b - a) ** 2 / 12) for name, (a, b) in ends.items()}
    for name, (mean, variance) in (normal | uniform).items():
        assert found[name].mean() == pytest.approx(mean, abs=0.015 * variance**0.5), name
        assert found[name].var() == pytest.approx(variance, rel=0.02), name
    for name, expected in ends.items():
        assert (found[name].min(), found[name].max()) == pytest.approx(expected, abs=1e-3), name
