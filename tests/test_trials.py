"""The scores of `benchmarks.trials` on made-up logs, and the making of its data folder."""

import os
import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
import scipy.io
import yaml

from benchmarks.trials import field, incidents, prepare, recipes
from benchmarks.trials.__main__ import main
from benchmarks.trials.plants import PLANTS, chosen, read_log
from tests.support import shared

(TANKS,) = chosen(["tanks"])


def result(length, *events):
    """Each event is a start, an end and a name."""
    alarm, fault = np.zeros(length, dtype=bool), np.full(length, None)
    for start, end, name in events:
        alarm[start:end], fault[start:end] = True, name
    events = [SimpleNamespace(start=start, end=end, fault=name) for start, end, name in events]
    return SimpleNamespace(alarm=alarm, fault=fault, events=events)


def stopped(command, *arguments):
    with pytest.raises(SystemExit) as stop:
        command([*map(str, arguments)])
    return stop.value.code


def test_incidents_are_scored():
    truth = np.full(100, "", dtype=object)
    truth[10:20], truth[40:50], truth[70:80] = "a+b", "a", "?"
    # Late and right; in the grace period; false, and so already on; false.
    events = (12, 22, "b"), (24, 25, "a"), (38, 45, "b"), (90, 93, None)
    found = incidents.score(lambda log: result(100, *events), [{"truth": truth}], grace=5)
    counts = {"incidents": 3, "found": 1, "false_events": 2, "idle": 5 / 55}
    shares = {"late": 2.2 / 3, "covered": 1.3 / 3, "right": 0.8 / 2, "wrong": 0.5 / 2}
    assert found == pytest.approx(counts | shares)


@pytest.mark.parametrize(("false_alarm", "found"), [(9, 2), (10, 1)])
def test_a_case_needs_quiet_before_its_onset(false_alarm, found):
    def run(log):
        # It sees the bias and the gain at once, the ramp after 3 samples, and nothing else.
        low = np.flatnonzero(log["y"] < 1 - 0.035)[:1] if np.diff(log["y"]).max() <= 0 else []
        events = [(k, None, "offset" if log["y"][k] < 0.7 else "pump") for k in low]
        return result(len(log["y"]), (false_alarm, false_alarm + 1, None), *events)

    log = {"u": np.ones(255), "y": np.ones(255)}
    score = field.score(run, [log], TANKS)
    assert score["kinds"]["ramp"] == {
        "cases": 2,
        "found": found,
        "delay": 3,
        "named": 0,
        "wrong": found,
    }
    shares = [score[key] for key in ("found", "named", "wrong", "false_events", "idle")]
    assert shares == pytest.approx([found / 4, found / 12, found / 6, 1, 1 / 255])


def test_faults_are_put_in_from_the_onset_to_the_horizon():
    log = {"u": np.full(9, 7.0), "y": np.array([1, 2, np.nan, 4, 5, 6, 7, 8, 9])}
    plant = replace(TANKS, horizon=2)
    after = {
        "bias": [3.5, 4.5],
        "gain": [3.6, 4.5],
        "ramp": [3.99, 4.98],
        "stuck": [2, 2],
        "noise": [4, 5] + np.random.default_rng(3).normal(0, 0.1, 2),
        "actuator": [4, 5],
    }
    for kind, readings in after.items():
        made = field.spoiled(log, plant, kind, 3)
        np.testing.assert_allclose(made["y"], [1, 2, np.nan, *readings])
        np.testing.assert_allclose(made["u"], [7] * 3 + [10 if kind == "actuator" else 7] * 2)


def test_a_given_spec_is_scored(tmp_path, capsys):
    spec = {
        "model": {"kind": "static", "outputs": {"y": "0"}},
        "noise": {"measurement": {"y": {"std": 0.1}}},
        "faults": {"leak": {"output": "y"}},
        "detector": {"window": 1},
    }
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(spec))
    (folder := tmp_path / "incidents/rig/test").mkdir(parents=True)
    (folder / "a.csv").write_text("y,truth\n" + "0,\n" * 9 + "5,\n" + "0,\n" * 10 + "5,leak\n" * 5)
    main(["rig", "--data", str(tmp_path), "--fitted", str(tmp_path)])
    assert "rig 1 of 1 1 5.0% 0% 100% 100% 0%" in " ".join(capsys.readouterr().out.split())
    (folder / "a.csv").write_text("y\n0\n")
    assert stopped(main, "rig", "--data", tmp_path, "--fitted", tmp_path) == 2
    assert "a.csv: it has no column 'truth'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["tanks"], "holds no log of 'tanks'. Name the data folder with --data"),
        (["tank"], "'tank' is no trial or plant"),
        (["field", "--fitted", "one.yaml"], "a spec is for one plant"),
    ],
)
def test_mistakes_are_named(arguments, words, tmp_path, capsys):
    assert stopped(main, *arguments, "--data", tmp_path / "absent") == 2
    assert words in capsys.readouterr().err


def test_other_numbers_and_other_files_are_told_apart(tmp_path, capsys):
    arguments = prepare.main, tmp_path, "tanks", "--data", tmp_path / "data"
    assert stopped(*arguments) == 2 and "no 'dataBenchmark.csv'" in capsys.readouterr().err
    (tmp_path / "dataBenchmark.csv").write_text("a,b\n1,2\n")
    assert stopped(*arguments) == 2 and "uEst" in capsys.readouterr().err
    (tmp_path / "dataBenchmark.csv").write_text('"uEst","uVal","yEst","yVal","Ts",\n1,2,3,4,4,\n\n')
    assert stopped(*arguments) == 1 and "est.csv: DIFFERS" in capsys.readouterr().out
    assert (tmp_path / "data/field/tanks/test/val.csv").read_text() == "u,y\n2.0,4.0\n"


def test_a_pickle_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    run = {"u": np.ones((2, 3)), "y": np.zeros((2, 3)), "model": Trap()}
    for name in ("cl", "cl_dist"):
        (tmp_path / f"tclab_{name}.pickle").write_bytes(
            pickle.dumps(dict.fromkeys("abcde", run), -1)
        )
    logs = dict(recipes.rig(tmp_path.joinpath))
    assert (
        logs["train/healthy_2"]["Q2"].tolist() == [1, 1, 1] and not (tmp_path / "sprung").exists()
    )


def as_published(name, logs, folder):
    """Puts the prepared logs back into files of the published layout."""

    def csv(file, columns):
        pl.DataFrame(columns).drop("truth", strict=False).drop_nans().write_csv(folder / file)

    if name == "tanks":
        csv("dataBenchmark.csv", {s + n.title(): logs[n][s] for n in logs for s in "uy"})
    elif name == "axis":
        whole = {s: np.append(logs["first"][s], logs["second"][s])[:, None] for s in ("vir", "qm")}
        scipy.io.savemat(folder / "DATA_EMPS.mat", whole)
        scipy.io.savemat(folder / "DATA_EMPS_PULSES.mat", logs["pulses_known"])
    elif name == "heater":
        for run, log in logs.items():
            csv(f"validation_experiment_env_2_{run}.csv", log | {"Time": np.arange(901) + 0.01})
        csv("tclab_sine_test_5min_period.csv", logs["sin_5_50_run_1"] | {"Time": np.arange(901.0)})
    elif name == "cell":
        for cycle, log in logs.items():
            rows = np.repeat(np.flatnonzero(np.isfinite(log["Current"])), 2)
            meas = {s: log[s][rows] for s in log} | {"Time": rows + np.resize([0, 0.9], len(rows))}
            scipy.io.savemat(folder / f"1 25degC_{cycle}_Pan18650PF.mat", {"meas": meas})
    elif name == "rig":
        for file, kind in (("cl", "healthy"), ("cl_dist", "faulty")):
            runs = [logs.get(f"{kind}_{n}", logs["healthy_0"]) for n in range(5)]
            runs = [{"u": [r["Q1"], r["Q2"]], "y": [r["T1"], r["T2"]]} for r in runs]
            (folder / f"tclab_{file}.pickle").write_bytes(pickle.dumps(dict(enumerate(runs))))
    elif name == "riser":
        days = {2: np.zeros((6, 13_000)), 4: np.zeros((6, 13_000))}
        for place, (day, start, _, end, _) in recipes.RISER.items():
            log = logs[place.partition("/")[2]]
            drops = np.cumsum([log["dp_out"], log["dp_riser"], log["dp_line"]], axis=0)
            days[day][:5, start:end] = log["air"], log["water"], *drops
        heads = "AirIn", "WaterIn", "riser.outlet.P", "Mixture.zone.P", "Air.P", "P.topsep"
        for day, columns in days.items():
            csv(f"Testday{day}_merged.csv", dict(zip(heads, columns, strict=True)))
    else:
        csv("BATADAL_dataset03.csv", {s: values + 0.001 for s, values in logs["year"].items()})
        csv("test_dataset.csv", {f" {s}": v for s, v in logs["quarter"].items() if s != "truth"})


@pytest.mark.parametrize("plant", PLANTS, ids=lambda plant: plant.name)
def test_the_recipes_give_the_logs_of_the_manual(plant, tmp_path):
    def logs(data):
        files = [*plant.files(data, "train"), *plant.files(data, "test")]
        heads = [pl.read_csv(file, infer_schema=False).columns for file in files]
        return {f.name.split(".")[0]: read_log(f, h) for f, h in zip(files, heads, strict=True)}

    known = logs(shared(plant.trial).parent)
    as_published(plant.name, known, tmp_path)
    assert stopped(prepare.main, tmp_path, plant.name, "--data", tmp_path / "data") == 0
    np.testing.assert_equal(logs(tmp_path / "data"), known)
