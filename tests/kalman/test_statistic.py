"""The emitted GLR bank against the paper's equations and known values."""

import numpy as np
import pytest
from scipy import stats

import fdigen
from fdigen.design.derive import derive
from fdigen.design.kalman import blocks
from fdigen.emit.kalman import bank
from fdigen.monitoring.simulator import Simulator
from tests.kalman.textbook import Model, glr, white, with_gaps
from tests.support import example, example_design, example_module, interpreted


def check(model, rows, module, **settings):
    statistic, onset, fault, sizes = glr(model, rows, **settings)
    result = module.Detector(threshold=30).run(rows, detail=True)
    np.testing.assert_allclose(result.statistic, statistic, rtol=1e-6, atol=1e-8)
    alarms = np.flatnonzero(result.alarm)
    assert len(alarms)
    if not settings["joint"]:
        # Two hypotheses that each explain a single sample tie.
        clear = alarms[result.fault_index[alarms] >= 0]
        # An onset that has left the window gives what the test of that onset alone does.
        lasting = result.onset[clear] <= clear - settings["window"]
        for kept in set(result.onset[clear[lasting]]) if "onset" not in settings else ():
            at = clear[result.onset[clear] == kept]
            alone, onset[at], fault[at], sizes[at] = (
                part[at] for part in glr(model, rows, **settings | {"onset": kept})
            )
            assert np.all(alone >= statistic[at] * (1 - 1e-9))
        assert np.array_equal(result.fault_index[clear], fault[clear])
        np.testing.assert_allclose(result.magnitude[clear], sizes[clear, fault[clear]], rtol=1e-6)
        assert np.array_equal(result.onset[clear], onset[clear])


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_random_lpv_models_with_missing_samples(seed, joint):
    model = Model.random(seed, states=1 + seed % 4, outputs=1 + seed % 3, faults=1 + (seed + 1) % 3)
    rows = with_gaps(model.simulate(seed, 70, onset=45, sizes=2.0), seed)
    settings = {"window": 7 + 3 * seed, "min_age": seed % 3}
    spec = model.spec(isolation="minmax" if joint else "single", threshold=30, **settings)
    check(model, rows, interpreted(spec), joint=joint, **settings)


@pytest.mark.parametrize("joint", [False, True])
def test_known_onset(joint):
    model = Model.random(1, states=2, outputs=2, faults=3)
    rows = with_gaps(model.simulate(1, 90, onset=20, sizes=1.0), 1)
    spec = model.spec(isolation="minmax" if joint else "single", onset=20, window=5)
    check(model, rows, interpreted(spec), window=5, joint=joint, onset=20)


@pytest.mark.parametrize("joint", [False, True])
def test_tables_take_over_and_give_way_after_a_gap(joint):
    model = Model.random(2, states=2, outputs=2, faults=3, varying=False)
    design = derive(
        fdigen.load(model.spec(isolation="minmax" if joint else "single", window=11, min_age=1))
    )
    settled = design.steady.settling + design.bank.lanes
    rows = model.simulate(2, 2 * settled + 60, onset=2 * settled + 45, sizes=1.0)
    rows[settled + 13, 2] = rows[-6, 3] = np.nan
    assert design.tabulated
    check(model, rows, interpreted(design), window=11, joint=joint, min_age=1)


@pytest.mark.parametrize("joint", [False, True])
def test_loops_give_what_unrolling_gives(monkeypatch, joint):
    monkeypatch.setattr(blocks, "LARGEST_UNROLLED", 0)
    monkeypatch.setattr(bank, "LARGEST_UNROLLED", 0)
    model = Model.random(3, states=5, outputs=2, faults=3)
    rows = with_gaps(model.simulate(3, 30, onset=20, sizes=2.0), 3)
    spec = model.spec(isolation="minmax" if joint else "single", window=8)
    check(model, rows, fdigen.compile(spec) if joint else interpreted(spec), window=8, joint=joint)


def test_compiled_code_on_a_random_model():
    model = Model.random(4, states=3, outputs=2, faults=3)
    rows = with_gaps(model.simulate(4, 300, onset=250, sizes=1.0), 4)
    check(model, rows, fdigen.compile(model.spec(window=20)), window=20, joint=False)


def test_rank_does_not_depend_on_the_faults_units():
    model = Model.random(5, states=2, outputs=1, faults=3)
    rows = model.simulate(5, 40)
    plain = interpreted(model.spec(isolation="minmax", window=12)).Detector().run(rows)
    model.Psi, model.Phi = model.Psi * [1e9, 1, 1e-9], model.Phi * [1e9, 1, 1e-9]
    scaled = interpreted(model.spec(isolation="minmax", window=12)).Detector().run(rows)
    np.testing.assert_allclose(scaled.statistic, plain.statistic, rtol=1e-6)


def test_known_values_of_the_unstable_loop():
    design = example_design("unstable_loop")
    found = design.derived
    assert found["innovation_covariance"][0, 0] == pytest.approx(0.0131809, abs=1e-7)
    np.testing.assert_allclose(found["K"][:, 0], [0.810331, 0.627298], atol=1e-6)
    closed = found["A"] @ (np.eye(2) - found["K"] @ found["C"])
    assert np.abs(np.linalg.eigvals(closed)).max() == pytest.approx(0.33734, abs=1e-5)
    peak = max(np.linalg.norm(np.linalg.matrix_power(closed, age), 2) for age in range(100))
    assert peak == pytest.approx(1.81, abs=0.005)
    assert np.sum((1.5 * found["whitened_signatures"][:, 0, 0]) ** 2) == pytest.approx(
        270.3, abs=0.05
    )


def test_sizes_are_unbiased_and_as_spread_as_stated():
    module, simulator = (
        example_module("unstable_loop"),
        Simulator(example_design("unstable_loop").spec, "jump"),
    )
    events = [module.Detector().run(simulator.run(seed)).events[-1] for seed in range(300)]
    placed = [event for event in events if (event.fault, event.onset) == ("jump1", 200)]
    assert len(placed) > 200
    errors = np.array([(event.magnitude - 1.5) / event.magnitude_std for event in placed])
    assert abs(errors.mean()) < 0.25
    assert 0.8 < errors.std() < 1.2


def test_minmax_names_an_absent_fault_at_the_stated_level():
    spec = fdigen.load(example("gas_pipeline", onset=300, threshold_from=None))
    module, simulator, runs = fdigen.compile(spec), Simulator(spec, "inlet"), 3000
    named = np.array(
        [module.Detector().run(simulator.run(seed), detail=True).active[-1] for seed in range(runs)]
    )
    assert named[:, 0].mean() > 0.99
    low, high = stats.binom.interval(0.9999, runs, 0.01)
    assert all(low <= count <= high for count in named[:, 1:].sum(axis=0))


@pytest.mark.parametrize("isolation", ["single", "minmax"])
def test_a_sensor_fault_is_not_named_while_an_actuator_explains_it_as_well(isolation):
    spec = {
        "inputs": ["u"],
        "model": {
            "kind": "difference",
            "states": {"y": {"std": 0.1}},
            "equations": {"y": "0.9*y + u"},
            "outputs": ["y"],
        },
        "noise": {"process": {"y": {"std": 0.01}}, "measurement": {"y": {"std": 0.1}}},
        "faults": {"actuator": {"input": "u"}, "sensor": {"output": "y"}},
        "detector": {"window": 10, "isolation": isolation},
    }
    detector = interpreted(spec).Detector()
    detector.run(np.zeros((30, 2)))
    first, second = detector.step(0, 3), detector.step(0, 3)
    assert (first.alarm, first.fault, set(first.candidates)) == (True, None, {"actuator", "sensor"})
    assert (second.fault, second.faults) == ("sensor", ("sensor",))
    assert second.magnitude == pytest.approx(3)


def test_minmax_names_simultaneous_faults():
    faults = {name: {"output": name[-1]} for name in ("bias_a", "bias_b", "bias_c")}
    detector = interpreted(white(faults, "abc", isolation="minmax", window=10)).Detector()
    detector.run(np.zeros((12, 3)))
    detector.run(np.tile([4.0, 0.0, -6.0], (5, 1)))
    verdict = detector.step(4, 0, -6)
    assert (verdict.faults, verdict.fault, verdict.onset) == (("bias_a", "bias_c"), "bias_c", 12)
    assert verdict.magnitude == pytest.approx(-6)


@pytest.mark.parametrize("isolation", ["single", "minmax"])
@pytest.mark.parametrize("after_alarm", ["continue", "track"])
def test_a_fault_whose_paths_cancel_is_never_named(isolation, after_alarm):
    settings = {"isolation": isolation, "after_alarm": after_alarm, "window": 10}
    spec = white({"bias": {"output": "y"}, "ghost": {}}, **settings)
    spec["model"] |= {
        "states": {name: {"initial": 0, "std": 0} for name in "ab"},
        "equations": {"a": "-0.9*a + 0.1*ghost", "b": "-0.9*b + 0.3*ghost"},
        "outputs": {"y": "3*a - b"},
    }
    design = derive(fdigen.load(spec))
    assert "'ghost' reaches no output" in " ".join(design.warnings)
    rows = np.random.default_rng(0).normal(0, 30, (200, 1))
    result = interpreted(design).Detector().run(rows, detail=True)
    assert result.alarm.any()
    assert not result.active[:, 1].any()


def test_findings_name_blind_spots_and_twins():
    spec = white({"bias": {"output": "y"}, "twin": {"output": "y"}, "lost": {"state": "aside"}})
    spec["model"]["states"]["aside"], spec["model"]["equations"]["aside"] = 0, "0.5*aside"
    findings = " ".join(derive(fdigen.load(spec)).warnings)
    assert "'lost' reaches no output" in findings
    assert "'bias' and 'twin' have one signature" in findings
    spec["model"]["equations"]["aside"] = "aside"
    assert "never correct an error in 'aside'" in " ".join(derive(fdigen.load(spec)).warnings)
    spec["model"]["equations"]["aside"] = "1.1*aside"
    with pytest.raises(fdigen.DesignError, match="undetectable.*'aside'"):
        derive(fdigen.load(spec))


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"noise": {}}, fdigen.DesignError, "'y' would be known exactly"),
        (
            {"faults": {"bias": {"output": "y", "profile": "arbitrary"}}},
            fdigen.SpecError,
            "kitanidis",
        ),
        (
            {"faults": {"bias": {"output": "y", "profile": "1/age"}}},
            fdigen.SpecError,
            "finite value at age 0",
        ),
        ({"disturbances": {"wind": {}}}, fdigen.SpecError, "wind.*kitanidis"),
        ({"detector": {"onset": 3, "after_alarm": "track"}}, fdigen.SpecError, "finds each onset"),
    ],
)
def test_refusals(change, error, words):
    with pytest.raises(error, match=words):
        derive(fdigen.load(white() | change))
