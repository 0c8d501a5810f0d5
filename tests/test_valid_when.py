"""`valid_when` and `seen`: the spec, every family's detector, and its C."""

import json

import numpy as np
import pytest
import yaml

import fdigen
from fdigen.design.derive import derive
from fdigen.design.intake import Intake
from fdigen.errors import DataError, SpecError
from fdigen.evaluation.driver import evaluate
from fdigen.reference.verdicts import Reference
from fdigen.spec.fingerprint import model_fingerprint
from tests.c.native import native
from tests.c.program import Program

NOT_TESTED = 8
OFF = slice(300, 400)


def plant(method="glr", condition="fan > 0.1", **detector):
    """Two lags in a row. The model knows nothing of the fan, but holds only while that runs."""
    kind, size = ("bound", 0.03) if method == "suio" else ("std", 0.02)
    return {
        "name": "dryer",
        "parameters": {"least": 0.1},
        "inputs": ["heat", "fan"],
        "let": {"blowing": "fan > least", "gap": "a - b"},
        "model": {
            "kind": "difference",
            "states": {name: {"initial": 0, kind: 0.1} for name in "ab"},
            "equations": {"a": "0.9*a + 0.1*heat", "b": "0.95*b + 0.05*a"},
            "outputs": {"ya": "a", "yb": "b"},
        },
        "noise": {
            "process": {name: {kind: size / 10} for name in "ab"},
            "measurement": {name: {kind: size} for name in ("ya", "yb")},
        },
        "faults": {"bias": {"output": "yb"}},
        "detector": {"method": method, "valid_when": condition, **detector},
        "scenarios": {
            "healthy": {
                "samples": 800,
                "signals": {"heat": "1 + sin(k/30)", "fan": "0 if 150 <= k < 350 else 1"},
            }
        },
    }


def log(samples=900, seed=0, off=OFF, noise=0.02):
    """While the fan is off, the plant runs hot, and its sensors freeze."""
    random, rows, a, b = np.random.default_rng(seed), np.ones((samples, 4)), 0.0, 0.0
    rows[:, 0], rows[off, 1] = 1 + np.sin(np.arange(samples) / 30), 0.0
    for row in rows:
        row[2:] = (a, b) + noise * random.uniform(-1, 1, 2) if row[1] else (7.0, 7.0)
        a, b = (0.9 * a + 0.1 * row[0], 0.95 * b + 0.05 * a) if row[1] else (a + 0.1, b - 0.05)
        a, b = (a, b) + noise / 10 * random.uniform(-1, 1, 2)
    return rows


def with_stuck(document):
    return document | {"faults": document["faults"] | {"dead": {"output": "ya", "effect": "stuck"}}}


FAMILIES = {
    "glr": plant(),
    "everything": with_stuck(plant(confirm=3, after_alarm="track", slow={}, window=20)),
    "stuck": with_stuck(plant()),
    "whitening": plant("whitening"),
    "kitanidis": plant("kitanidis"),
    "uio": plant("uio", confirm=3),
    "suio": plant("suio"),
    "parity": plant("parity"),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_resumes_without_a_false_event_and_finds_the_next_fault(name):
    design, rows = derive(fdigen.load(FAMILIES[name])), log()
    rows[700:, 3] += 1.0
    module = native(design)
    result = module.Detector().run(rows)
    np.testing.assert_array_equal(result.valid, rows[:, 1] > 0)
    assert (result.status[OFF] & NOT_TESTED).all()
    assert not result.statistic[OFF].any()
    assert not (result.status[450:] & NOT_TESTED)[:250].any()
    assert 700 <= result.events[0].start < 705

    expected = [verdict.statistic for verdict in Reference(design).verdicts(rows[:460])]
    np.testing.assert_allclose(result.statistic[:460], expected, rtol=1e-4, atol=1e-4)
    for stop in (350, 400):
        detector = module.Detector()
        detector.run(rows[:stop])
        rest = module.Detector.restore(json.dumps(detector.save())).run(rows[stop:])
        np.testing.assert_array_equal(rest.statistic, result.statistic[stop:])


@pytest.mark.parametrize("method", ["set_membership", "tracking", "glr"])
def test_a_regression_waits_until_its_past_is_valid_too(method):
    kind = "bound" if method == "set_membership" else "std"
    document = {
        "inputs": ["u", "fan"],
        "unknowns": {"gain": {"initial": 1, kind: 0.5, "drift": 1e-4}},
        "model": {"kind": "regression", "outputs": {"y": "0.5*y[k-1] + gain*u[k-2]"}},
        "noise": {"equation": {"y": {kind: 0.05}}},
        "faults": {
            "wear": {"parameter": "gain"} | ({"limit": 0.3} if method == "tracking" else {})
        },
        "detector": {"method": method, "valid_when": "fan > 0.1"},
    }
    random, rows = np.random.default_rng(1), np.ones((900, 3))
    rows[:, 0], rows[OFF, 1] = random.uniform(1, 2, 900), 0.0
    for k in range(2, 900):
        gain = (1.1 if k < 700 else 2.0) if rows[k - 2, 1] else -5.0
        rows[k, 2] = 0.5 * rows[k - 1, 2] + gain * rows[k - 2, 0] + random.uniform(-0.04, 0.04)
    result = native(document).Detector().run(rows)
    assert np.flatnonzero(~result.valid).tolist() == list(range(300, 402))
    assert 700 <= result.events[0].start < 730


def test_a_lapse_neither_closes_an_event_nor_alarms():
    rows = log()
    rows[290:300, 3] += 1.0
    detector = native(plant()).Detector()
    assert not detector.run(rows[:400]).alarm[OFF].any()
    assert [(event.start, event.end) for event in detector.events] == [(290, None)]
    detector.run(rows[400:])
    assert [(event.start, event.end) for event in detector.events] == [(290, 300)]


def test_past_values_outputs_lets_and_tunable_parameters(tmp_path):
    document = plant(condition="blowing and abs(heat - heat[k-20]) < 0.6 and ya < 5")
    document |= {"parameters": {"least": {"value": 0.1, "tunable": True}}}
    document |= {"signals": {"heat": {"seen": [0, 1.5]}}}
    design, rows = derive(fdigen.load(document)), log()
    rows[500, 1], rows[600, 2], rows[725:, 3] = np.nan, 9.0, rows[725:, 3] + 1
    module = native(design)
    result = Program.of(design, tmp_path).assert_agrees(module, rows)
    steady = np.append([False] * 20, np.abs(rows[20:, 0] - rows[:-20, 0]) < 0.6)
    np.testing.assert_array_equal(result.valid, steady & (rows[:, 1] != 0) & (rows[:, 2] < 5))
    np.testing.assert_array_equal(result.valid, Intake(design.model.plant).validity(rows))
    assert not module.Detector(parameters={"least": 2}).run(rows).valid.any()


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("a > 0", "it uses the state 'a'"),
        ("fan > 0 and gap < 1", "'gap' uses the state 'a'"),
        ("bias == 0", "the fault 'bias'"),
        ("least > 1", "never true"),
        ("fun > 0", "Did you mean 'fan'"),
    ],
)
def test_a_condition_that_cannot_work_is_refused(condition, words):
    with pytest.raises(SpecError, match=rf"detector\.valid_when: .*{words}"):
        fdigen.load(plant(condition=condition))


def test_a_condition_that_the_scenarios_never_meet_is_pointed_out():
    assert derive(fdigen.load(plant() | {"let": {}, "parameters": {}})).warnings == ()
    warning = derive(fdigen.load(plant(condition="fan > 2"))).warnings[0]
    assert "valid_when: it is never true in the scenario 'healthy'" in warning


def test_seen_marks_what_begins_well_outside_and_keeps_the_hash():
    document = plant() | {"signals": {"fan": {"seen": [0.5, 1.5]}}}
    assert model_fingerprint(fdigen.load(document)) == model_fingerprint(fdigen.load(plant()))
    rows, module = log(1400), native(document)
    rows[500:550, 1], rows[600:650, 1], rows[620, 1], rows[1010:, 1] = 1.59, 1.61, np.nan, 3.0
    rows[[*range(640, 660), *range(1000, 1020)], 3] += 1.0
    result, detector = module.Detector().run(rows), module.Detector()
    assert np.flatnonzero(result.extrapolated).tolist() == [*range(600, 650), *range(1010, 1400)]
    assert [detector.step(*row).extrapolated for row in rows] == result.extrapolated.tolist()
    assert [(e.start, e.extrapolated) for e in detector.events] == [(640, True), (1000, False)]


@pytest.mark.parametrize("entry", [{"ya": [0, 1]}, {"fan": [1, 0]}, {"fan": [1]}])
def test_a_seen_that_means_nothing_is_refused(entry):
    with pytest.raises(SpecError, match=r"signals\.\w+\.seen: "):
        fdigen.load(plant() | {"signals": {name: {"seen": ends} for name, ends in entry.items()}})


@pytest.mark.parametrize("method", ["glr", "suio"])
def test_calibrate_leaves_lapses_out_and_writes_what_it_saw(method):
    off = np.arange(4000) % 1000 >= 750
    rows = log(4000, off=off)
    rows[:, 0] += 9 * off * (np.arange(4000) % 1000 < 900)
    result = fdigen.calibrate(plant(method), rows)
    assert result.as_data()["verdict"]["invalid_share"] == 0.25
    assert result.on_logs.false_events == 0
    assert result.on_logs.faults[0].found == result.on_logs.faults[0].cases > 0
    assert result.validation.samples <= 3000
    written = yaml.safe_load(result.text)
    assert written["signals"] == {"heat": {"seen": [0, 2]}, "fan": {"seen": [1, 1]}}
    if method == "glr":
        noise = written["noise"]["measurement"]["yb"]["std"]
        assert noise == pytest.approx(0.02 / 3**0.5, rel=0.1)
        assert result.validation.threshold < 60


def test_logs_in_which_it_is_never_true_are_refused():
    rows = log() * [1, 0, 1, 1]
    for function in (fdigen.calibrate, fdigen.evaluate):
        with pytest.raises(DataError, match="valid_when: it is never true in table 1"):
            function(plant(), data=rows)


def test_evaluate_injects_only_where_it_tests():
    result = evaluate(derive(fdigen.load(plant())), runs=10, threads=1)
    assert result.false_alarms[0].invalid_share == 0.25
    assert not any(100 <= onset < 400 for onset in result.onsets)
    assert result.sweeps[0].clear.detection.probability.value == 1
