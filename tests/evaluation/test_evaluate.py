"""`evaluate` against known rates, against `analyze`, and on any number of workers."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

from fdigen.analysis import analyze
from fdigen.design.derive import derive
from fdigen.emit.suite.test_file import scenarios_to_test
from fdigen.evaluation import evaluate, intervals, summary, trials
from fdigen.evaluation.wording import describe
from fdigen.spec.load import load
from tests.c.native import VECTORIZED, native
from tests.support import SPECS, example_design, fdigen
from tests.test_parallel import cluster  # noqa: F401

# Two sensors, each with its own bias, so that the minmax statistics are plain χ².
BIASES = {
    "name": "biases",
    "model": {
        "kind": "difference",
        "states": {"x": {"initial": 0, "std": 0.1}},
        "equations": {"x": "0.5*x"},
        "outputs": {"y": "x + f", "v": "x + g"},
    },
    "noise": {"process": {"x": {"std": 0.1}}, "measurement": {"y": {"std": 1}, "v": {"std": 1}}},
    "faults": {"f": {}, "g": {}},
    "detector": {
        "onset": 10,
        "window": 20,
        "isolation": "minmax",
        "isolation_level": 0.05,
        "false_alarm_rate": 1e-3,
    },
}


@pytest.fixture(scope="module")
def biases():
    design = derive(load(BIASES))
    return design, evaluate(design, runs=2400, threads=1)


def test_a_spec_without_scenarios_is_evaluated(biases):
    design, result = biases
    assert [one.faults for one in result.scenarios] == [("f",), ("g",)] and result.passed
    (healthy,) = result.false_alarms
    tested = 1 - design.spec.detector.onset * result.runs / healthy.samples
    assert healthy.rate.low < 1e-3 * tested < healthy.rate.high
    assert healthy.alarms > 3 * healthy.events > 0
    assert healthy.samples_between_events.value == pytest.approx(healthy.samples / healthy.events)


def test_minmax_is_wrong_about_an_absent_fault_at_its_level(biases):
    for sweep in biases[1].sweeps:
        found = sweep.points[-1].detection
        (wrong,) = found.wrongly_named.values()
        assert wrong.value == pytest.approx(0.05, abs=3.5 * (0.05 * 0.95 / found.runs) ** 0.5)
        assert found.named[sweep.fault] == found.runs and found.onset_error.rms == 0
        assert 0.15 < found.magnitude_error.rms < 0.3  # about 1/sqrt(20)


def agree(design, result):
    for predicted, sweep in zip(analyze(design).faults, result.sweeps, strict=True):
        assert predicted.size == pytest.approx(sweep.smallest.value, rel=0.2)
        assert predicted.delay == pytest.approx(sweep.delay, rel=0.2)
        assert predicted.clear_delay == pytest.approx(sweep.clear.detection.delay.value, rel=0.2)


def test_analyze_agrees_for_a_known_onset(biases):
    agree(*biases)


def test_analyze_agrees_on_the_pipeline(monkeypatch):
    monkeypatch.setattr(
        "fdigen.evaluation.driver.compile_design", partial(native, optimize=VECTORIZED)
    )
    design = example_design("gas_pipeline")
    agree(design, evaluate(design, runs=600, threads=1))


def test_guarantees_hold():
    design = example_design("four_tank")
    result = evaluate(design, runs=96, threads=1)
    assert result.passed and result.false_alarms[0].alarms == 0
    for predicted, sweep in zip(analyze(design).faults, result.sweeps, strict=True):
        assert sweep.smallest.value < predicted.size == sweep.guaranteed.size
        found = sweep.guaranteed.detection
        assert found.missed == 0 and found.delay.value <= predicted.delay


@pytest.mark.numba
def test_results_do_not_depend_on_who_does_the_work(cluster):  # noqa: F811
    command = ("evaluate", SPECS / "four_tank.yaml", "--runs", 9, "--json")
    alone = fdigen(*command, "--jobs", 1)
    assert alone.status == 0 and json.loads(alone.out)["runs"] == 9
    assert fdigen(*command, "--jobs", 4).out == alone.out
    assert fdigen(*command, "--scheduler", cluster[0].scheduler_address).out == alone.out
    reseeded = json.loads(fdigen(*command, "--seed", 1).out)
    assert reseeded["sweeps"] != json.loads(alone.out)["sweeps"]


def test_long_runs_give_the_same_in_chunks(monkeypatch, biases):
    whole = evaluate(biases[0], runs=20, threads=1).as_data()
    monkeypatch.setattr(trials, "CHUNK", 17)
    assert evaluate(biases[0], runs=20, threads=1).as_data() == whole


def test_check_fails_on_a_missed_expectation(tmp_path):
    spec = tmp_path / "four_tank.yaml"
    spec.write_text(
        (SPECS / spec.name).read_text().replace("alarm: true, within: 1", "alarm: false")
    )
    plain, checked = (fdigen("evaluate", spec, "--runs", 1, *more) for more in ([], ["--check"]))
    assert (plain.status, checked.status) == (0, 1) and "FAILED" in checked.out


def test_more_false_alarms_than_stated_fail(biases):
    design = biases[0]
    healthy, outcomes = scenarios_to_test(design)[0], np.zeros((100, trials.ACTIVE))
    outcomes[:, [trials.SAMPLES, trials.ALARMS, trials.EVENTS]] = 1000, 5, 1
    result = replace(biases[1], false_alarms=(summary.false_alarms(design, healthy, outcomes),))
    assert not result.passed and "more false alarms" in describe(result)


def test_lone_alarms_get_poissons_interval():
    found = intervals.clustered_rate(np.array([1.0] * 5 + [0.0] * 995), 1e6, 1)
    assert found.low * 1e6 == pytest.approx(stats.chi2.ppf(0.025, 10) / 2)
    assert found.high * 1e6 == pytest.approx(stats.chi2.ppf(0.975, 12) / 2)
    exact = stats.binomtest(7, 50).proportion_ci()
    assert (intervals.share(7, 50).low, intervals.share(7, 50).high) == pytest.approx(exact)


@pytest.mark.parametrize("clusters_per_run", [0.005, 0.05, 2])
def test_intervals_cover_a_rate_of_clustered_alarms(clusters_per_run):
    random, covered = np.random.default_rng(0), []
    for _ in range(500):
        clusters = random.poisson(clusters_per_run, 200)
        counts = clusters + random.negative_binomial(np.maximum(clusters, 1), 0.1) * (clusters > 0)
        found = intervals.clustered_rate(counts.astype(float), 200 * 1000, 50)
        covered.append(found.low <= clusters_per_run * 10 / 1000 <= found.high)
    assert np.mean(covered) > 0.93
