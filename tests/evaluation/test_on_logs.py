"""Faults that are put into healthy logs, against the same faults simulated by NumPy."""

import json

import numpy as np
import pytest
import yaml
from scipy import stats

import fdigen
from fdigen.design.derive import derive
from fdigen.evaluation import driver, on_logs
from fdigen.evaluation.injection import Case, Injector, without_gaps
from fdigen.evaluation.log_wording import describe
from tests.c.native import native
from tests.support import fdigen as command

ONSET, SAMPLES = 60, 140
TANK = {
    "name": "tank",
    "parameters": {"outlet": 0.1},
    "inputs": ["q"],
    "model": {
        "kind": "difference",
        "states": {"h": {"initial": 4, "std": 0.1}},
        "equations": {"h": "h + q[k-1] - outlet*sqrt(h) + 0.01*(4 - y[k-1])"},
        "outputs": {"y": "h"},
    },
    "noise": {"process": {"h": {"std": 0.01}}, "measurement": {"y": {"std": 0.01}}},
    "faults": {
        "leak": {"state": "h", "profile": "ramp"},
        "clog": {"parameter": "outlet", "effect": "gain"},
        "jam": {"input": "q", "effect": "stuck"},
    },
}
METER = {
    "name": "meter",
    "inputs": ["u", "idle"],
    "model": {"kind": "static", "outputs": {"y": "u + idle", "v": "0.01*u"}},
    "noise": {"measurement": {"y": {"std": 0.1}, "v": {"std": 0.1}}},
    "faults": {
        "bias": {"output": "y"},
        "slight": {"output": "v", "range": [-0.05, 0]},
        "dead": {"output": "v", "effect": "gain"},
        "unused": {"input": "idle", "effect": "gain"},
    },
    "detector": {"window": 1, "threshold": 25},
}


def tank(leak=0.0, clog=0.0, jam=0.0):
    """The rows, and the true levels."""
    random, h, rows, levels = np.random.default_rng(0), 4.0, [], []
    q = 0.2 + 0.1 * np.sin(np.arange(SAMPLES) / 9)
    received = np.where((np.arange(SAMPLES) >= ONSET) & bool(jam), q[ONSET - 1], q)
    for k in range(SAMPLES):
        rows.append([q[k], h + random.normal(0, 0.01)])
        levels.append([h])
        faulty, last = k >= ONSET, max(k - 1, 0)
        h += received[last] - 0.1 * (1 + clog * faulty) * h**0.5 + 0.01 * (4 - rows[last][1])
        h += leak * faulty * (k - ONSET + 1) + random.normal(0, 0.01)
    return np.array(rows), np.array(levels)


def meter(seed, samples=3000):
    random = np.random.default_rng(seed)
    u = 3 * np.sin(np.arange(samples) / 50)
    return np.column_stack([u, 0 * u, *([u, 0.01 * u] + random.normal(0, 0.1, (2, samples)))])


def case(rows, estimates=None):
    return Case(rows, without_gaps(rows), ONSET, len(rows), np.empty(0), estimates, [0])


@pytest.mark.parametrize(("fault", "size"), [("leak", -5e-4), ("clog", -0.5), ("jam", 1.0)])
def test_a_fault_through_the_model_gives_the_log_that_the_faulty_plant_would(fault, size):
    design, (rows, levels) = derive(fdigen.load(TANK)), tank()
    injector, expected = Injector(design, SAMPLES), tank(**{fault: size})[0][ONSET:]
    effect = np.abs(expected - rows[ONSET:]).max()
    states = np.pad(levels[ONSET:], ((0, 0), (0, len(design.model.plant.states) - 1)))
    assert effect > 0.3
    np.testing.assert_allclose(injector.rows(case(rows, states), fault, size), expected, atol=1e-12)
    # With no estimate of the state, the model's own simulation stands in.
    np.testing.assert_allclose(injector.rows(case(rows), fault, size), expected, atol=0.02 * effect)


def test_a_faulty_sensor_still_clips_holds_and_misses():
    signals = {"y": {"range": [-9, 3]}, "v": {"held": True}}
    faults = {"bias": {"output": "y"}, "hiss": {"output": "v", "effect": "noise"}}
    faults["frozen"] = {"output": "y", "effect": "stuck"}
    design = derive(fdigen.load(METER | {"signals": signals, "faults": faults}))
    injector, rows = Injector(design, 4000), meter(0, 4000)
    rows[:, 3], rows[[ONSET - 1, 100], 2] = np.repeat(rows[::8, 3], 8), np.nan
    after = rows[ONSET:]
    biased, frozen, noisy = (injector.rows(case(rows), n, 0.5) for n in ("bias", "frozen", "hiss"))
    np.testing.assert_array_equal(biased[:, 2], np.minimum(after[:, 2] + 0.5, 3))
    np.testing.assert_array_equal(frozen[:, 2], rows[ONSET - 2, 2] + 0 * after[:, 2])
    assert np.array_equal(np.diff(noisy[:, 3]) != 0, np.diff(after[:, 3]) != 0)
    assert np.std(noisy[:, 3] - after[:, 3]) == pytest.approx(0.5, rel=0.1)


@pytest.fixture(scope="module")
def measured():
    design = derive(fdigen.load(METER))
    logs = [on_logs.Recording(str(seed), meter(seed)) for seed in range(2)]
    logs[1].rows[700:703, 2] += 2
    return on_logs.evaluate_on_logs(design, logs, onsets=400, module=native(design))


def test_the_smallest_size_is_the_textbooks(measured):
    bias = measured.faults[0]
    assert bias.size == pytest.approx(0.1 * (5 + stats.norm.ppf(0.9)), rel=0.06)
    assert (bias.cases, bias.found, bias.delay, bias.wrong, bias.useless) == (400, 400, 0, 0, False)


def test_a_false_event_is_counted_and_fails_the_check(measured):
    assert (measured.false_events, measured.recordings[1].first_event) == (1, 700)
    assert measured.alarm_share == 3 / 6000 and not measured.passed


def test_a_useless_detector_is_called_so(measured):
    _, slight, dead, unused = measured.faults
    assert slight.outside_range and slight.size < -0.5 and slight.tried == -0.05
    assert dead.size == -np.inf and unused.cases == 0
    said = " ".join(describe(measured).split())
    assert "useless for 'slight'" in said and "outside the fault's range" in said
    assert "useless for 'dead'" in said and "'unused' would change nothing" in said


@pytest.fixture
def files(tmp_path):
    spec, log = tmp_path / "meter.yaml", tmp_path / "log.csv"
    spec.write_text(yaml.safe_dump(METER, sort_keys=False))
    np.savetxt(log, meter(0, 500), delimiter=",", header="u,idle,level,v", comments="")
    return spec, log, "--map", "y=level"


@pytest.mark.filterwarnings("ignore::fdigen.DesignWarning")
def test_the_command_and_the_function_agree(files, tmp_path):
    page = tmp_path / "page.html"
    run = command("evaluate", *files, "--runs", 12, "--json", "--check", "--report", page)
    expected = fdigen.evaluate(METER, runs=12, data=meter(0, 500)).as_data()
    assert run.status == 1 and json.loads(run.out)["faults"] == expected["faults"]
    assert "The detector is useless for" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--within", 500], "do not fit in a log of 500"),
        (["--runs", 5000], "at most 1,000"),
        (["--scheduler", "cluster"], "on this machine"),
        (["absent.csv"], "no such file"),
    ],
)
def test_bad_options_are_refused(files, options, message):
    run = command("evaluate", *files, *options)
    assert run.status == 2 and message in run.err


def test_monte_carlo_takes_failing_and_slow_sensors(monkeypatch):
    monkeypatch.setattr(driver, "compile_design", native)
    faults = {
        "frozen": {"output": "y", "effect": "stuck"},
        "hiss": {"output": "v", "effect": "noise"},
    }
    scenarios = {"usual": {"samples": 300, "signals": {"u": "3*sin(k/9)", "idle": 0}}}
    changes = {"faults": faults, "signals": {"v": {"every": 3}}, "scenarios": scenarios}
    design = derive(fdigen.load(METER | changes | {"detector": {"window": 20}}))
    result = driver.evaluate(design, runs=40, threads=1)
    (healthy,), (frozen, hiss) = result.false_alarms, result.sweeps
    assert (healthy.samples, healthy.events) == (40 * 300, 0)
    assert frozen.clear.detection.probability.value == 1 and np.isnan(frozen.smallest.value)
    assert 0.1 < hiss.smallest.value < 0.6 and not hiss.clear.detection.diverged
