import numpy as np
import pytest

import fdigen
from fdigen.design.derive import derive
from fdigen.design.kalman import blocks
from fdigen.monitoring.simulator import Simulator
from tests.kalman.textbook import Model, glr, white, with_gaps
from tests.support import example, example_design, example_module, interpreted


def random_model(seed):
    return Model.random(seed, states=4, outputs=3, faults=2, unknown=1 + seed % 2)


@pytest.mark.parametrize(("seed", "looped"), [(0, False), (1, False), (2, False), (3, True)])
def test_matches_the_projected_kitanidis_filter(monkeypatch, seed, looped):
    monkeypatch.setattr(blocks, "LARGEST_UNROLLED", 0 if looped else 13)
    model, joint = random_model(seed), seed >= 2
    rows = model.simulate(seed, 40, onset=25, sizes=1.0, unknown=5.0)
    spec = model.spec(method="kitanidis", window=9, isolation="minmax" if joint else "single")
    found = interpreted(spec).Detector().run(rows).statistic
    np.testing.assert_allclose(found, glr(model, rows, 9, joint)[0], rtol=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_a_decoupled_input_moves_the_statistic_by_rounding_even_across_gaps(seed):
    model = random_model(seed)
    module = interpreted(model.spec(method="kitanidis", window=9))
    quiet, loaded = (
        module.Detector().run(with_gaps(model.simulate(seed, 80, unknown=size), seed, 0.2))
        for size in (0.0, 1e7)
    )
    assert np.any(quiet.status & module.Status.NOT_TESTED) or seed == 0
    assert quiet.statistic.max() > 1
    np.testing.assert_allclose(loaded.statistic, quiet.statistic, atol=1e-3)
    assert not np.any(loaded.status & module.Status.NUMERICAL)


def test_an_arbitrary_sensor_fault_is_decoupled_and_named():
    faults = {"bias": {"output": "a"}, "noisy": {"output": "b", "profile": "arbitrary"}}
    module = interpreted(white(faults, "ab", method="kitanidis", window=8))
    rows = np.random.default_rng(0).normal(size=(60, 2))
    healthy = module.Detector().run(rows)
    rows[30:, 1] *= 1e4
    result = module.Detector().run(rows)
    np.testing.assert_array_equal(result.statistic, healthy.statistic)
    assert [(e.start, e.fault, e.onset) for e in result.events] == [(30, "noisy", 30)]
    assert np.isnan(result.magnitude[30])


def test_the_residual_is_white_under_a_load():
    spec = example_design("unknown_load").spec
    rows = Simulator(spec, "load").run(samples=100_000)
    result = example_module("unknown_load").Detector().run(rows, detail=True)
    assert result.whitened.shape == result.residual.shape == (100_000, 1)
    residual = result.whitened[1:, 0]
    assert residual.var() == pytest.approx(1, abs=0.02)
    assert abs(np.corrcoef(residual[1:], residual[:-1])[0, 1]) < 0.015
    assert (
        np.mean(result.energy[320:] > example_module("unknown_load").DESIGN["energy_threshold"])
        > 0.9
    )


def test_the_rate_is_split_between_the_two_tests():
    design = derive(
        fdigen.load(example("unknown_load", false_alarm_rate=2e-3, threshold_from="healthy"))
    )
    rows = Simulator(design.spec, "healthy").run(samples=1_000_000)
    result = example_module("unknown_load").Detector().run(rows, detail=True)
    assert 1e-3 / 1.4 < np.mean(result.statistic > design.threshold.value) < 1.4e-3
    assert 1e-3 / 1.4 < np.mean(result.energy > design.derived["energy_threshold"]) < 1.4e-3


def test_with_only_arbitrary_faults_the_energy_is_the_statistic():
    module = interpreted(
        white({"odd": {"output": "y", "profile": "arbitrary"}}, method="kitanidis", energy_window=4)
    )
    y = np.r_[np.random.default_rng(0).normal(size=20), 9, -9]
    result = module.Detector().run(y)
    np.testing.assert_allclose(result.statistic, np.convolve(y**2, np.ones(4))[: len(y)])
    assert list(result.fault[19:]) == [None, "odd", "odd"]


def chain(equations, outputs):
    return {
        "disturbances": ["wind"],
        "model": {
            "kind": "difference",
            "states": list(equations),
            "equations": equations,
            "outputs": outputs,
        },
        "noise": {
            "measurement": {name: {"std": 0.1} for name in outputs},
            "process": {"a": {"std": 0.1}},
        },
        "faults": {"bias": {"output": list(outputs)[-1]}},
        "detector": {"method": "kitanidis"},
    }


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (
            chain({"a": "0.5*a + wind", "b": "a", "c": "b"}, ["b", "c"]),
            "rank HE = 0.*Measure a state",
        ),
        (chain({"a": "0.5*a + wind"}, ["a"]), "uses up all 1 output.*Add a sensor"),
        (
            chain({"a": "wind", "b": "a", "c": "0.5*c"}, {"y": "a - 2*b", "z": "c"}),
            "zero of magnitude 2",
        ),
    ],
)
def test_designs_that_cannot_exist_name_the_input(spec, words):
    with pytest.raises(fdigen.DesignError, match=f"disturbances.wind.*{words}"):
        derive(fdigen.load(spec))


@pytest.mark.parametrize("profile", ["step", "arbitrary"])
@pytest.mark.parametrize("method", ["kitanidis", "tracking"])
def test_a_fault_that_is_decoupled_with_a_disturbance_is_refused(method, profile):
    equations = {"a": "0.5*a + 0.3*(wind + leak)", "b": "0.1*a + 0.7*(wind + leak)", "c": "0.2*b"}
    spec = chain(equations, ["a", "b", "c"])
    spec["faults"]["leak"], spec["detector"]["method"] = {"profile": profile}, method
    with pytest.raises(fdigen.DesignError, match="disturbances.wind.*'leak' acts just as 'wind'"):
        derive(fdigen.load(spec))
