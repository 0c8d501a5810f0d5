"""The smallest diagnoses, on plants whose answers are known."""

import json
from itertools import combinations

import numpy as np
import pytest

from fdigen.design.derive import derive
from fdigen.model.simulation import Simulation
from fdigen.spec.load import load
from tests.c.native import native
from tests.emit.generated import check_verdicts
from tests.parity.plants import TANKS, TRIPLEX, VARGA, YUAN


def sets(*members):
    return {tuple(f"f{number}" for number in numbers) for numbers in members}


KNOWN = [
    (YUAN, [({i: 0.3}, sets([i])) for i in (1, 2, 3, 5, 6, 7)]
     + [({4: 0.3}, sets([4], [8])), ({1: 2, 4: 2}, sets([1, 4], [1, 8]))]
     + [({2: 2, 7: 2}, sets([2, 7]))]
     + [({1: 2, 2: 2}, sets(*combinations((1, 2, 3, 5, 6), 2)))]),
    (VARGA, [({i: 0.05}, sets([1], [2])) for i in (1, 2)]),
    (TRIPLEX, [({1: 0.3, 2: -0.3}, sets([1, 2], [1, 3], [2, 3]))]),
    # A zero-order hold alone would part f2 from f3 and f6, once a fault is large.
    (TANKS, [({i: 1}, sets([i])) for i in (1, 4, 5)]
     + [({i: size}, sets([2], [3], [6])) for i in (2, 3, 6) for size in (1, 1e5)]),
]  # fmt: skip


@pytest.mark.parametrize(("plant", "cases"), KNOWN)
def test_known_diagnoses(plant, cases):
    module = native(plant.design(isolation="bank", most_faults=2))
    for faults, expected in cases:
        for seed in range(20):
            event = module.Detector().run(plant.run(140, seed, faults, onset=40)).events[-1]
            assert set(event.diagnoses) == expected, (faults, seed)
            assert event.faults == (next(iter(expected)) if len(expected) == 1 else ())


def test_sets_that_nothing_can_refute_are_marked():
    design = TRIPLEX.design(isolation="bank", most_faults=2)
    assert set(map(tuple, design.derived["irrefutable"])) == sets([1, 2], [1, 3], [2, 3])
    assert any("No test can refute 'f1+f2'" in note for note in design.notes)


def test_more_faults_than_allowed_name_none_until_one_is_left():
    detector = native(YUAN.design(isolation="bank")).Detector()
    both = detector.run(YUAN.run(200, 0, {1: 2, 4: 2}, onset=40))
    assert both.alarm[45:].all() and not any(both.fault[50:])
    assert both.events[0].diagnoses == ()
    alone = detector.run(YUAN.run(100, 1, {1: 2}))
    assert set(alone.fault) == {None, "f1"} and alone.fault[-1] == "f1"


def test_a_saved_state_keeps_the_evidence():
    module, rows = (
        native(YUAN.design(isolation="bank", most_faults=2)),
        YUAN.run(90, 0, {2: 2, 7: 2}, 30),
    )
    rows[44, -1] = np.nan
    whole, detector, statistics = module.Detector().run(rows), module.Detector(), []
    for chunk in np.array_split(rows, 13):
        statistics.extend(detector.run(chunk).statistic)
        detector = module.Detector.restore(json.dumps(detector.save(), allow_nan=False))
    np.testing.assert_array_equal(statistics, whole.statistic)
    assert detector.events[0].diagnoses == whole.events[0].diagnoses == (("f2", "f7"),)


def rig(**changes):
    """Faults that scale a state and an input, a stuck sensor, and a forcing that is not linear."""
    healthy = {"samples": 160, "signals": {"u": "2 + sin(t)"}, "initial": {"a": 2, "b": 2}}
    faults = {"drag": {"parameter": "r"}, "weak": {"input": "v", "effect": "gain"}}
    faults["frozen"] = {"output": "yc", "effect": "stuck"}
    healthy["signals"]["v"] = "1 + cos(2*t)"
    return {
        "sample_time": 0.1,
        "parameters": {"r": 1},
        "inputs": ["u", "v"],
        "model": {
            "kind": "ode",
            "states": ["a", "b"],
            "equations": {"a": "sqrt(u) - r*a", "b": "a - 2*b + v"},
            "outputs": {"ya": "a", "yb": "b", "yc": "a + b + u[k-1]"},
        }
        | changes.pop("model", {}),
        "noise": {"measurement": {name: {"std": 0.01} for name in ("ya", "yb", "yc")}},
        "faults": faults,
        "detector": {"method": "parity", "isolation": "bank"},
        "scenarios": {"healthy": healthy}
        | {
            name: {"like": "healthy", "faults": {name: {"at": 80, "size": 0.5}}}
            for name in ("drag", "weak")
        }
        | {"frozen": {"like": "healthy", "faults": {"frozen": {"at": 80}}}},
    } | changes


@pytest.mark.parametrize(
    "spec",
    [rig(), rig(model={"discretization": {"method": "rk4"}}), rig(signals={"yb": {"every": 4}})],
)
def test_faults_of_every_kind_are_named(spec):
    design = derive(load(spec))
    module = native(design)
    for name, scenario in design.spec.scenarios.items():
        events = module.Detector().run(Simulation(design.spec, scenario).run(160)).events
        assert {event.fault for event in events} == {name} - {"healthy"}


@pytest.mark.parametrize("spec", [rig(signals={"yb": {"every": 4}}), VARGA.spec()])
def test_the_module_gives_the_numpy_verdicts(spec):
    design = derive(load(spec))
    check_verdicts(design, native(design))
