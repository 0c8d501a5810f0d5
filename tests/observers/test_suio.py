"""The set-theoretic observer: its guarantee, its sizes, and the paper's printed designs."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

from fdigen.design.observers import gauge as membership
from fdigen.design.operation.healthy import healthy_rows
from fdigen.errors import DesignError
from fdigen.pipeline import compile_design
from tests.emit.generated import reference
from tests.observers.cases import (
    BOUNDED,
    DIAGONAL,
    PRINTED_REACTOR,
    PRINTED_VEHICLE,
    Plant,
    designed,
    holds,
    small_plant,
    with_first_disturbance,
)
from tests.support import example, example_design, example_module, interpreted

ONSET = 40


@cache
def printed_vehicle():
    return designed(example("vehicle", observer=PRINTED_VEHICLE))


def caught_at_once(module, plant, sizes, runs, noise):
    """The share of runs that alarm one sample after the onset. None may alarm before."""
    caught = 0
    for seed in range(runs):
        fault = np.where(np.arange(ONSET + 2) >= ONSET, sizes(np.random.default_rng([seed, 1])), 0)
        alarm = module.Detector().run(plant.simulate(ONSET + 2, seed, fault, noise)[0]).alarm
        assert not alarm[:-1].any()
        caught += alarm[-1]
    return caught / runs


@pytest.mark.parametrize("name", ["vehicle", "reactor"])
def test_a_million_extreme_samples_stay_inside(name):
    rows, states = Plant.of_example(name).simulate(1_000_000, seed=0)
    result = example_module(name).Detector().run(rows, detail=True)
    assert not result.alarm.any() and not result.status.any()
    assert holds(result, states)
    # The bounds are touched, so they are not merely loose.
    assert result.statistic.max() > 0.98
    assert np.max(np.abs(states - result.state) / (result.upper - result.state)) > 0.98


@pytest.mark.parametrize(
    ("states", "outputs", "decouple"),
    [
        (1, 1, "false"),
        (2, 2, "true"),
        (3, 2, "true"),
        (3, 3, "false"),
        (3, 5, "true"),
        (8, 3, "true"),
    ],
)
def test_random_models_stay_inside_through_gaps_and_match_numpy(states, outputs, decouple):
    plant = Plant.at_random(states + outputs, states, outputs)
    design = designed(plant.document(decouple=decouple, generators=3 * states))
    rows, truth = plant.simulate(260, seed=1)
    rows[60, -1] = rows[90:93, 3:] = rows[120, 0] = rows[150, 1] = np.nan
    rows[180, 2] = 1.5
    rows[250:, 0] += 3 * design.sizes["actuator"]
    result = interpreted(design).Detector().run(rows, detail=True)
    assert not result.alarm[:251].any() and result.alarm[251]
    assert np.all(((result.lower <= truth) & (truth <= result.upper))[:251])
    assert not result.status[240:].any()
    for name, expected in reference(design, rows).items():
        np.testing.assert_allclose(getattr(result, name), expected, 1e-5, 1e-7, err_msg=name)


def test_a_decoupled_input_of_any_size_moves_only_rounding():
    plant, module = Plant.of_example("vehicle"), example_module("vehicle")
    gusts = np.random.default_rng(0).standard_normal(2000)
    calm = module.Detector().run(plant.simulate(2000, 0, first=0 * gusts)[0])
    for size in (1e3, 1e6, 1e9, 1e15):
        rows, states = plant.simulate(2000, 0, first=size * gusts)
        result = module.Detector().run(rows, detail=True)
        assert not result.alarm.any() and holds(result, states)
        assert np.abs(result.statistic - calm.statistic).max() < 1e-11 * size


def test_the_printed_vehicle_design_detects_at_41():
    design = printed_vehicle()
    np.testing.assert_allclose(design.radii, [0.813, 0.736, 0.734], atol=6e-4)
    assert design.first_step_sizes["actuator"] == pytest.approx(0.103, abs=0.003)
    module, plant = compile_design(design), Plant.of_example("vehicle")
    assert caught_at_once(module, plant, lambda r: r.uniform(0.1, 0.3), 500, "uniform") >= 0.99
    rows, states = plant.simulate(100_000, seed=0)
    result = module.Detector().run(rows, detail=True)
    assert not result.alarm.any() and holds(result, states)


def test_a_users_matrices_run_as_the_papers_generalized_form():
    """The observer (3), and the centre of (34), written as the paper has them."""
    plant, given = Plant.of_example("vehicle"), PRINTED_VEHICLE | {"K1": [[[0.1, 0], [0, 0.2]]] * 3}
    H, M, N, T, K1, K2 = (np.array(matrix, dtype=float) for matrix in given.values())
    rows, _ = plant.simulate(50, seed=2)
    result = interpreted(example("vehicle", observer=given)).Detector().run(rows, detail=True)
    z, center = np.zeros(2), np.zeros(2)
    for k, (u, w1, w2, *y) in enumerate(rows):
        np.testing.assert_allclose(result.observer_state[k], M @ z + H @ y, atol=1e-12)
        np.testing.assert_allclose(result.state[k], M @ z + H @ y + center, atol=1e-11)
        weights = [w1, (1 - w1) * w2, (1 - w1) * (1 - w2)]
        A, B, n, t, k1, k2 = (np.tensordot(weights, m, 1) for m in (plant.A, plant.B, N, T, K1, K2))
        closed = A - H @ A - M @ k1
        center = closed @ center + (closed @ M - M @ n) @ z + (closed @ H - M @ k2) @ y
        center += (B - M @ t - H @ B) @ [u]
        z = n @ z + t @ [u] + (k1 + k2) @ y


def test_the_printed_reactor_design_is_refused():
    with pytest.raises(DesignError, match=r"unstable.*0\.933, 1\.183, 1\.602"):
        designed(with_first_disturbance("reactor", "true", observer=PRINTED_REACTOR))


def test_a_derived_reactor_design_detects_at_41():
    module, plant = example_module("reactor"), Plant.of_example("reactor")
    assert caught_at_once(module, plant, lambda r: r.uniform(0.6, 0.8), 500, "uniform") >= 0.97


@pytest.mark.parametrize(("name", "target"), [("vehicle", 0.01), ("reactor", 0.65)])
def test_auto_finds_small_faults_surely_at_the_first_step(name, target):
    design = designed(with_first_disturbance(name, "auto"))
    size, plant = design.first_step_sizes["actuator"], Plant.of_example(name)
    assert size <= target
    assert next(iter(design.treatments.values())) == "bounded"
    module = example_module(name) if name == "reactor" else compile_design(design)
    assert caught_at_once(module, plant, lambda r: r.choice([-size, size]), 2000, "extreme") == 1
    assert caught_at_once(module, plant, lambda r: 0.6 * size, 300, "extreme") < 1


def test_auto_decouples_what_is_large():
    document = with_first_disturbance("vehicle", "auto")
    document["disturbances"]["wind"]["bound"] = 1e4
    design = designed(document)
    assert design.sizes["actuator"] < 0.1


@pytest.mark.parametrize("name", ["vehicle", "reactor"])
def test_the_derived_observer_can_be_pasted_back(name):
    module = example_module(name)
    rows, _ = Plant.of_example(name).simulate(150, seed=3)
    pasted = interpreted(example(name, observer=module.DESIGN["observer"]))
    again, first = pasted.Detector().run(rows, detail=True), module.Detector().run(rows)
    np.testing.assert_allclose(again.statistic, first.statistic, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(again.observer_state, again.state, atol=1e-9)


def test_the_certificate_proves_any_switching_stable():
    observer = example_design("reactor").observers.main
    P = observer.certificate
    assert np.linalg.eigvalsh(P).min() > 0
    for A in observer.transitions:
        assert np.linalg.eigvalsh(A.T @ P @ A - P).max() < 0


@pytest.mark.parametrize("size", [1, 2, 3])
def test_exact_membership_agrees_with_a_linear_program(size):
    random = np.random.default_rng(size)
    for _ in range(10):
        generators, point = random.standard_normal((size, 7)), 3 * random.standard_normal(size)
        # The largest multiple of the point that the set holds.
        bounds = [(-1, 1)] * 7 + [(0, None)]
        best = linprog(
            -np.eye(8)[-1], None, None, np.c_[generators, -point], np.zeros(size), bounds
        )
        found = membership.gauge(generators, point, membership.facet_normals(generators))
        assert found == pytest.approx(1 / best.x[-1], rel=1e-7)


@pytest.mark.parametrize(("column", "value", "flag"), [(0, np.nan, 1), (1, 1.2, 2), (4, np.inf, 1)])
def test_a_gap_is_not_tested_and_hides_no_later_fault(column, value, flag):
    module, plant = example_module("vehicle"), Plant.of_example("vehicle")
    rows, states = plant.simulate(80, 0, np.where(np.arange(80) >= 35, 0.2, 0))
    rows[30, column] = value
    result = module.Detector().run(rows, detail=True)
    assert result.status[29:33].tolist() == [0, flag | 8, 8, 0]
    assert np.flatnonzero(result.alarm)[0] == 36
    assert np.all(((result.lower <= states) & (states <= result.upper))[:36])


def test_an_overflow_starts_the_observer_again():
    module = example_module("reactor")
    rows, _ = Plant.of_example("reactor").simulate(60, 0)
    rows[20, 3:] = 1.7e308
    result = module.Detector().run(rows)
    assert result.status[20] & module.Status.NUMERICAL
    assert not result.status[23:].any() and not result.alarm[21:].any()
    assert result.statistic[23:].all()


def test_a_bank_names_each_fault_and_never_a_wrong_one():
    plant = Plant.at_random(5, 3, 4)
    faults = {"actuator": {"input": "u"}, "first": {"output": "y0"}, "second": {"output": "y1"}}
    design = designed(plant.document(faults=faults, isolation="bank", generators=8))
    module, after = interpreted(design), np.arange(60) >= ONSET
    for index, name in enumerate(faults):
        size = 1.01 * max(design.sizes[name], *design.separations[name].values())
        rows, _ = plant.simulate(60, index, size * after * (name == "actuator"))
        if name != "actuator":
            rows[:, 2 + index] += size * after
        result = module.Detector().run(rows, detail=True)
        assert set(result.fault) == {None, name}
        assert result.bank[:, index].max() <= 1


VARYING_NOISE = {"a": {"bound": "0.1*abs(u)"}, "b": {"bound": 0.1, "center": 0.3}}
UNUSUAL = {
    "every state decoupled": small_plant(
        {"a": "0.5*a + u + d"}, {"y": "a", "w": "2*a"}, faults={"f": {"output": "y"}}
    ),
    "disturbance in the outputs": small_plant(
        {"a": "0.9*a + u", "b": "0.5*b + a"}, {"y": "a + d", "w": "b + d + u"}
    ),
    "delays": small_plant(
        {"a": "0.5*a[k-1] + u[k-3] + d", "b": "0.5*b + a*v"}, disturbance=BOUNDED
    ),
    "noise that varies": small_plant(DIAGONAL) | {"noise": {"measurement": VARYING_NOISE}},
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_unusual_models_are_quiet_and_tight(name):
    design = designed(UNUSUAL[name])
    result = interpreted(design).Detector().run(healthy_rows(design.spec, 150))
    assert 0.5 < result.statistic.max() <= 1
    assert not result.status[100:].any()
