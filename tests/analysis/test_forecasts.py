"""What `analyze` predicts, against what the detector does on simulated runs."""

import json

import numpy as np
import pytest
import yaml

from fdigen.analysis import analyze
from fdigen.analysis.wording import describe
from fdigen.design.derive import derive
from fdigen.spec.load import load
from tests.c.native import native
from tests.parity.plants import YUAN
from tests.support import fdigen

RUNS, WINDOW = 200, 30


def lag(faults, command="1", samples=250, signals=None, **detector):
    """One lag with two sensors."""
    return {
        "inputs": ["u"],
        "model": {
            "kind": "difference",
            "states": {"x": {"initial": 1, "std": 1}},
            "equations": {"x": "0.8*x + 0.2*u"},
            "outputs": {"y": "x", "v": "x"},
        },
        "noise": {
            "process": {"x": {"std": 0.02}},
            "measurement": {"y": {"std": 0.1}, "v": {"std": 0.1}},
        },
        "signals": signals or {},
        "faults": faults,
        "detector": {"window": WINDOW, **detector},
        "scenarios": {"healthy": {"samples": samples, "signals": {"u": command}}},
    }


def measured(design, change, within=WINDOW, command=np.ones_like):
    """The share of runs that alarm in time, and their mean delay.

    `change(signal, values, onset, random)` spoils what the plant receives, or a reading.
    """
    module, delays, every = native(design), [], design.spec.reading("y").every
    for seed in range(RUNS):
        random, onset = np.random.default_rng(seed), 150 + seed
        u = command(np.arange(onset + within, dtype=float))
        pushes = 0.2 * change("u", u.copy(), onset, random) + random.normal(0, 0.02, len(u))
        x = np.ones(len(u))
        for k in range(len(u) - 1):
            x[k + 1] = 0.8 * x[k] + pushes[k]
        y, v = (change(name, x + random.normal(0, 0.1, len(u)), onset, random) for name in "yv")
        y[np.arange(len(y)) % every > 0] = np.nan
        alarms = module.Detector().run(np.column_stack([u, y, v])).alarm[onset:]
        delays += [alarms.argmax()] * bool(alarms.any())
    return len(delays) / RUNS, np.mean(delays)


def adding(target, size, noisy=False):
    def change(name, values, onset, random):
        shape = random.standard_normal(len(values) - onset) if noisy else 1.0
        values[onset:] += size * shape * (name == target)
        return values

    return change


def freezing(target, every=1):
    def change(name, values, onset, random):
        if name == target:
            values[onset:] = values[(onset - 1) // every * every]
        return values

    return change


BIAS, NOISE = {"f": {"output": "y"}}, {"f": {"output": "y", "effect": "noise"}, "g": {"input": "u"}}
SLOW_Y = {"y": {"every": 4}}


@pytest.mark.parametrize(
    "spec",
    [
        lag(BIAS, signals=SLOW_Y),
        lag(BIAS, limits={"fast": {"f": 9}}),
        lag(BIAS, signals=SLOW_Y, method="parity"),
        lag({"f": {"output": "y", "profile": "arbitrary"}}, method="kitanidis", window=None),
        lag(NOISE),
        lag(NOISE, signals=SLOW_Y),
        lag(NOISE, method="parity"),
    ],
)
def test_the_smallest_size_is_found_9_times_in_10_after_the_stated_delay(spec):
    design = derive(load(spec))
    found = analyze(design).faults[0]
    change = adding("y", found.size, noisy=bool(design.spec.faults["f"].failure))
    chance, delay = measured(design, change, design.event_window)
    assert chance == pytest.approx(0.9, abs=0.07)
    assert delay == pytest.approx(found.delay, rel=0.15, abs=0.7)


def test_the_slow_test_finds_less_in_more_time():
    design = derive(load(lag({"f": {"input": "u"}}, slow={"stride": 10, "stiffness": 0.7})))
    result = analyze(design)
    (found,) = result.faults
    assert result.horizon == 320 and found.slow_size < 0.7 * found.size
    assert measured(design, adding("u", found.slow_size), 320)[0] == pytest.approx(0.9, abs=0.07)
    assert "smallest within 320" in describe(result)


@pytest.mark.parametrize("signals", [None, SLOW_Y])
def test_a_stuck_sensor_is_found_at_any_value(signals):
    faults = {"f": {"output": "y", "effect": "stuck"}, "g": {"output": "y"}}
    design = derive(load(lag(faults, signals=signals)))
    result = analyze(design)
    chance, delay = measured(design, freezing("y", design.spec.reading("y").every))
    assert (result.faults[0].size, result.faults[0].frozen.chance, chance) == (0, 1, 1)
    assert delay == pytest.approx(result.faults[0].delay, rel=0.15)
    assert not result.pairs[0].confused


def test_a_stuck_input_shows_only_while_its_command_moves():
    faults = {"f": {"input": "u", "effect": "stuck"}, "g": {"input": "u"}}
    design = derive(load(lag(faults, "1 + sin(k/7)")))
    moving, resting = analyze(design), analyze(derive(load(lag(faults))))
    chance, delay = measured(design, freezing("u"), command=lambda k: 1 + np.sin(k / 7))
    assert chance == pytest.approx(moving.faults[0].frozen.chance, abs=0.05)
    assert delay == pytest.approx(moving.faults[0].frozen.delay, rel=0.25)
    assert "moves too little" in describe(resting)
    assert resting.pairs[0].confused and not moving.pairs[0].confused


def test_ranges_part_twins_and_mark_sizes_that_cannot_be():
    faults = {"up": {"output": "y", "range": [0, 0.01]}, "down": {"output": "y", "range": [-1, 0]}}
    result = analyze(derive(load(lag(faults))))
    assert [note for note in result.notes if "outside its range" in note and "'up'" in note]
    assert not any("'down'" in note for note in result.notes) and not result.pairs[0].confused


@pytest.mark.parametrize(
    ("command", "samples", "share", "method"),
    [
        ("(k > 400)*(k < 430)", 600, 0.16, "glr"),
        ("k >= 8e5", 10**6, 0.2, "glr"),
        ("k >= 400", 700, 0.7, "tracking"),
    ],
)
def test_a_verdict_is_over_the_whole_scenario(command, samples, share, method, tmp_path):
    spec, path = (
        lag({"weak": {"input": "u", "effect": "gain"}}, command, samples),
        tmp_path / "a.yaml",
    )
    spec["detector"] = {"method": method}
    spec["faults"]["weak"] |= {"limit": 0.1} if method == "tracking" else {}
    path.write_text(yaml.safe_dump(spec))
    printed = fdigen("analyze", path, "--json")
    (found,) = json.loads(printed.out)["faults"]
    assert "not detected" not in printed.err + printed.out
    assert found["detectable"] == "lastingly" and found["size"] < 2
    assert found["share"] == pytest.approx(share, abs=0.06)


@pytest.mark.parametrize("method", ["uio", "parity"])
def test_a_bank_rules_out_a_rival_from_the_stated_size(method):
    design = YUAN.design(method=method, isolation="bank")
    result, module, onset = analyze(design), native(design), design.first_onset
    assert [pair.faults for pair in result.pairs if pair.confused] == [("f4", "f8")]
    assert describe(result).count("told apart") < 6
    size = max(pair.sizes[0] for pair in result.pairs if pair.faults[0] == "f1")
    healthy = [YUAN.run(onset + 20, seed) for seed in range(20)]
    step = YUAN.toeplitz(*YUAN.entries("f"), 20)[:, ::8].sum(axis=1).reshape(20, 3)
    step = np.pad(step, ((onset, 0), (1, 0)))
    named = [
        sum("f1" in module.Detector().run(rows + factor * size * step).fault for rows in healthy)
        for factor in (0.6, 1.2)
    ]
    assert named[0] < 10 and named[1] >= 18


@pytest.mark.parametrize("method", ["glr", "parity"])
def test_a_static_model(method):
    spec = lag(BIAS | {"g": {"input": "u", "effect": "gain"}}, "1 + sin(k)", method=method)
    spec["model"] = {"kind": "static", "outputs": {"y": "2*u", "v": "u^2"}}
    del spec["noise"]["process"]
    result = analyze(derive(load(spec)))
    assert [found.detectable for found in result.faults] == ["lastingly"] * 2
    assert result.structure.redundancy == 2 and "Observab" not in describe(result)
