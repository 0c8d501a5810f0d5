"""The statistical observer, and the polytopes on which both observers rest."""

import numpy as np
import pytest
from scipy import linalg, stats

from fdigen.emit.suite.test_file import scenarios_to_test
from fdigen.errors import SpecError
from fdigen.model.simulation import Simulation
from fdigen.pipeline import compile_design
from tests.emit.generated import reference
from tests.observers.cases import Plant, designed
from tests.support import example, example_design, interpreted


@pytest.fixture(scope="module")
def case():
    plant = Plant.at_random(1, 3, 3)
    design = designed(plant.document("uio", false_alarm_rate=1e-3))
    return plant, design, compile_design(design)


def two_tanks(scale=1.0, **detector):
    return {
        "name": "tanks",
        "inputs": ["u"],
        "model": {
            "kind": "difference",
            "states": {"a": {"initial": 0, "std": 1}, "b": {"initial": 0, "std": scale}},
            "equations": {"a": "0.8*a + u", "b": f"0.9*b + {0.1 * scale}*a"},
            "outputs": ["a", "b"],
        },
        "noise": {
            "process": {"a": {"std": 0.05}, "b": {"std": 0.02 * scale}},
            "measurement": {"a": {"std": 0.1}, "b": {"std": 0.1 * scale}},
        },
        "faults": {"sensor": {"output": "b"}},
        "detector": {"method": "uio", **detector},
    }


def test_the_statistic_is_chi_squared_under_switching(case):
    plant, _, module = case
    rows, _ = plant.simulate(300_000, 0, noise="normal")
    result = module.Detector().run(rows)
    assert pytest.approx(stats.chi2.isf(1e-3, 2)) == module.THRESHOLD
    assert result.alarm.mean() == pytest.approx(1e-3, rel=0.2)
    assert stats.kstest(result.statistic[::20], stats.chi2(2).cdf).pvalue > 1e-3


def test_a_decoupled_input_of_any_size_moves_only_rounding(case):
    plant, _, module = case
    gusts = np.random.default_rng(0).standard_normal(1000)
    calm, stormy = (
        module.Detector().run(plant.simulate(1000, 0, noise="normal", first=size * gusts)[0])
        for size in (0, 1e8)
    )
    np.testing.assert_allclose(stormy.statistic, calm.statistic, atol=1e-4)


def test_the_stated_size_is_found_nine_times_in_ten(case):
    plant, design, module = case
    fault = design.sizes["actuator"] * (np.arange(40_000) % 40 == 38)
    alarm = module.Detector().run(plant.simulate(40_000, 0, fault, "normal")[0]).alarm
    assert 0.88 <= alarm[39::40].mean() < 1


@pytest.mark.parametrize(("states", "outputs"), [(3, 3), (8, 4)])
def test_gaps_match_numpy_and_raise_no_alarm(states, outputs):
    plant = Plant.at_random(2, states, outputs)
    design = designed(plant.document("uio"))
    rows, _ = plant.simulate(150, 0, noise="normal")
    rows[20, -1] = rows[50:53, 3:] = rows[80, 0] = np.nan
    result = interpreted(design).Detector().run(rows, detail=True)
    assert not result.alarm.any() and not result.status[-10:].any()
    assert np.all(result.status[[20, 50, 80, 81]] & 8)
    for name, expected in reference(design, rows).items():
        np.testing.assert_allclose(getattr(result, name), expected, 1e-5, 1e-6, err_msg=name)


def test_units_do_not_change_the_statistic():
    rows = np.random.default_rng(0).normal(0, 0.1, (40, 3))
    plain, tiny = (
        interpreted(two_tanks(scale)).Detector().run(rows * [1, 1, scale]).statistic
        for scale in (1.0, 1e-9)
    )
    np.testing.assert_allclose(tiny, plain, rtol=1e-6)


def test_confirm_drops_a_glitch_and_keeps_a_fault():
    rows = np.random.default_rng(0).normal(0, [0, 0.1, 0.1], (80, 3))
    rows[20, 2] += 5
    rows[50:, 2] += 5
    result = interpreted(two_tanks(confirm=2)).Detector().run(rows)
    assert np.flatnonzero(result.alarm)[0] == 51
    assert result.status[20] & 1


def test_confirm_is_refused_beside_a_decoupling():
    with pytest.raises(SpecError, match="confirm.*'wind'.*kitanidis"):
        designed(example("vehicle_physical", confirm=2, isolation=None))


def test_states_with_no_prior_are_read_off_the_first_sample():
    document = two_tanks()
    document["model"]["states"] = ["a", "b"]
    rows = np.random.default_rng(0).normal([2e3, 1e4, 1e4], [0, 0.1, 0.1], (30, 3))
    result = interpreted(document).Detector().run(rows)
    assert result.status.tolist() == [8] + [0] * 29
    assert not result.alarm.any() and result.statistic[1:].all()


def single_track(v):
    """The example's continuous state matrix."""
    skew = 90e3 * 1.5 - 80e3 * 1.2
    turning = -(80e3 * 1.2**2 + 90e3 * 1.5**2) / 2500 / v
    return np.array([[-170e3 / 1500 / v, skew / 1500 / v - v], [skew / 2500 / v, turning]])


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_the_polytope_holds_the_scheduled_matrix(method):
    document = example("vehicle_physical", isolation=None)
    document["model"]["discretization"]["method"] = method
    document["disturbances"]["wind"] = {"bound": 100, "decouple": "false"}
    design = example_design("vehicle_physical") if method == "euler" else designed(document)
    polytope = design.observers.main.frame.polytope
    for v in np.linspace(10, 35, 38):
        step = 0.01 * single_track(v)
        A = np.eye(2) + step if method == "euler" else linalg.expm(step)
        weights = polytope.blend.weights(design.model, {}, A)
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
        tolerance = 1e-12 if method == "euler" else 1e-4
        np.testing.assert_allclose(np.tensordot(weights, polytope.A, 1), A, atol=tolerance)


def test_made_up_faults_come_after_a_wide_start_is_forgotten():
    spec = {
        "inputs": ["u"],
        "model": {
            "kind": "transfer",
            "equations": {"y": "z^-1/(1 - 0.95*z^-1)*(u + w) + knock"},
            "outputs": ["y"],
        },
        "noise": {"sources": {"w": {"std": 0.001}}, "measurement": {"y": {"std": 0.05}}},
        "faults": {"knock": {"profile": "impulse"}},
        "detector": {"method": "uio"},
    }
    design = designed(spec)
    assert "The observer is slow" in " ".join(design.notes)
    faulty = scenarios_to_test(design)[-1]
    rows = Simulation(design.spec, faulty).run(faulty.samples)
    assert interpreted(design).Detector().run(rows).alarm[faulty.faults["knock"].at]
