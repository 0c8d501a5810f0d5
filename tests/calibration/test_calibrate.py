"""`fdigen calibrate` from end to end. The detectors are compiled as C, which is quicker."""

import json

import numpy as np
import pytest

from fdigen import load
from fdigen.calibration import Recording, calibrate
from fdigen.design.derive import derive
from fdigen.emit import native as native_modules
from fdigen.host import importing
from fdigen.pipeline import compile_quickly
from tests.c.native import native
from tests.support import fdigen

SPEC = """\
name: oven
parameters:
  a: 0.6     # guessed
inputs: [u]
model:
  kind: difference
  states:
    x: {initial: 0, bound: 1}
  equations: {x: a*x + u}
  outputs: {y: x}
noise:
  process:
    x: {bound: 5}   # guessed too
  measurement:
    y: {bound: 0.001}
faults:
  bias: {output: y}
detector:
  window: 8  # short
  false_alarm_rate: 1e-5
"""


@pytest.fixture
def spec(tmp_path):
    path = tmp_path / "oven.yaml"
    path.write_text(SPEC)
    return path


def rows(seed, samples=900):
    random, x, found = np.random.default_rng(seed), 0.0, []
    for k in range(samples):
        found.append([np.sin(k / 9), x + random.uniform(-0.2, 0.2)])
        x = 0.9 * x + np.sin(k / 9) + random.uniform(-0.1, 0.1)
    return np.array(found)


def saved(path, table):
    np.savetxt(path, table, delimiter=",", header="power,y", comments="")
    return path


def with_detector(spec, **settings):
    return {**load(spec).document, "detector": settings}


def test_the_new_spec_is_quiet_on_fresh_data_and_finds_a_fault_of_the_stated_size(spec, tmp_path):
    glitchy, out = rows(0), tmp_path / "new.yaml"
    glitchy[500, 1] += 40
    data = [saved(tmp_path / "a.csv", glitchy), saved(tmp_path / "b.csv", rows(1, 400))]
    run = fdigen("calibrate", spec, *data, "--map", "u=power", "--fit", "a", "-o", out, "--json")
    assert run.status == 0, run.err
    found, new = json.loads(run.out), load(out)
    for entry, truth in zip(found["fitted"], (0.9, 0.1, 0.2), strict=True):
        assert entry["after"] == pytest.approx(truth, abs=3.5 * entry["error"])
    assert all(words in out.read_text() for words in ("# guessed\n", "# guessed too", "# short"))
    assert list(new.document) == [*load(spec).document, "signals"]

    checked = found["validation"]
    assert checked["model_threshold"] <= new.detector.threshold < 2 * checked["model_threshold"]
    assert (checked["samples"], checked["events"], new.detector.confirm) == (1300, 0, 3)
    assert "a.csv at sample 500" in found["changes"][0] and "'confirm: 3'" in found["changes"][0]
    assert found["verdict"]["false_events"] == 0 and found["simulation"]["ratio"] < 0.2

    module, fresh = native(out), rows(2, 1500)
    assert not module.Detector().run(fresh).events
    fresh[700:, 1] += 1.3 * found["detectable_sizes"]["bias"]
    assert 700 <= module.Detector().run(fresh).events[0].start < 700 + found["detectable_within"]


def test_a_python_spec_gives_yaml_and_a_report_in_words(spec, tmp_path):
    source, out = tmp_path / "plant.py", tmp_path / "new.yaml"
    settings = {"window": 8, "confirm": 3, "after_alarm": "track"}
    source.write_text(f"spec = {with_detector(spec, **settings)!r}")
    glitchy = rows(0)
    glitchy[500, 1] += 40
    data = saved(tmp_path / "a.csv", glitchy)
    run = fdigen("calibrate", source, data, "--map", "u=1", "--fit", "a", "-o", out)
    assert run.status == 0, run.err
    said = " ".join(run.out.split())
    assert said.startswith("Verdict on the new spec 900 samples in 1 recording give no false event")
    assert "a rate of 0.0033" in said and "glitch" not in said
    new = load(out).detector
    assert (new.confirm, new.after_alarm) == (3, "track") and f"Threshold {new.threshold:g}" in said


def test_the_threshold_is_for_the_delivered_detector_and_stays_near_its_peak(spec):
    noisy = rows(1, 600) + np.random.default_rng(0).normal(size=(600, 2)) * [0, 0.4]
    calm = [Recording(f"calm{seed}", rows(seed, 600)) for seed in (0, 2, 3)]
    result = calibrate(spec, [*calm, Recording("noisy", noisy)], ["a"], screen=False, tries=0)
    own = native(result.spec).Detector().run(noisy).statistic.max()
    assert result.validation.peak == pytest.approx(own) and own > result.validation.model_threshold
    assert own < result.design.threshold.value < 1.51 * own
    assert result.validation.peak_recording == "noisy"
    assert any("tails are heavy" in finding for finding in result.findings)


def test_an_energy_test_is_made_quiet_too(spec):
    document = with_detector(spec, method="tracking")
    noisy = rows(1, 300) + np.random.default_rng(0).normal(size=(300, 2)) * [0, 0.2]
    result = calibrate(
        document,
        [Recording("a", rows(0, 1200)), Recording("b", noisy)],
        ["a"],
        screen=False,
        tries=0,
    )
    assert result.design.spec.detector.false_alarm_rate < 1e-9
    assert result.validation.events == 0 and result.validation.peak > 0


def test_an_observer_gets_a_threshold_too(spec):
    result = calibrate(with_detector(spec, method="uio"), [Recording("a", rows(0))], ["a"])
    module, fresh = native(result.design), rows(5, 600)
    fresh[300:, 1] += 2
    assert module.Detector().run(fresh).events[0].start == 300


@pytest.mark.parametrize("method", ["suio", "set_membership"])
def test_set_based_methods_get_bounds_that_hold_on_fresh_data(spec, method):
    document = with_detector(spec, method=method)
    if method == "set_membership":
        document |= {"unknowns": {"b": {"initial": "1", "bound": "0.2"}}}
        document["model"] = {"kind": "regression", "outputs": {"y": "a*y[k-1] + b*u[k-1]"}}
        document["noise"] = {"equation": {"y": {"bound": "0.001"}}}
    result = calibrate(document, [Recording("a", rows(0))], ["a"])
    assert result.fitted[0].after == pytest.approx(0.9, abs=0.01)
    assert all(0.05 < bound.after < 0.7 for bound in result.fitted[1:])
    module, fresh = native(result.design), rows(5, 600)
    assert not module.Detector().run(fresh).events
    fresh[300:, 1] += 2
    assert module.Detector().run(fresh).events[0].start == 300


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "oven.yaml"], "one of the inputs"),
        (["-o", "new.py"], "ends in .yaml"),
        (["-o", "a.csv/new.yaml"], "cannot write"),
        (["-o", "new.yaml", "--fit", "a,aa"], "no parameter 'aa'"),
        (["-o", "new.yaml", "--false-alarm-rate", "2"], "outside the limits"),
        (["-o", "new.yaml", "absent.csv"], "no such file"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(spec, monkeypatch, arguments, message):
    monkeypatch.chdir(spec.parent)
    saved(spec.parent / "a.csv", rows(0, 100))
    run = fdigen("calibrate", "oven.yaml", "a.csv", "--map", "u=1", *arguments)
    assert run.status == 2 and message in run.err
    assert sorted(p.name for p in spec.parent.iterdir()) == ["a.csv", "oven.yaml"]
    assert spec.read_text() == SPEC


@pytest.mark.parametrize("compiler", ["absent-compiler", "false"])
def test_without_a_working_compiler_the_other_way_is_taken(monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setattr(native_modules, "_has_compiler", native_modules._has_compiler.__wrapped__)
    monkeypatch.setattr(importing, "import_text", lambda name, text: "by Numba")
    assert native_modules.import_quickly("any", "") == "by Numba"


def test_a_cache_that_cannot_be_written_is_done_without(spec, monkeypatch):
    monkeypatch.setenv("FDIGEN_CACHE_DIR", str(spec / "under a file"))
    module = compile_quickly(derive(load({**load(spec).document, "name": "uncached"})))
    assert len(module.Detector().run(rows(0, 50))) == 50
