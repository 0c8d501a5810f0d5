"""Reading specs: however they were saved, and with errors that say where and what to do."""

import pickle
import re

import numpy as np
import pytest
import sympy as sp
import yaml

from fdigen.emit.files.stamp import source_fingerprint
from fdigen.errors import SpecError
from fdigen.spec.fingerprint import model_fingerprint
from fdigen.spec.load import load
from fdigen.spec.unused import unused
from fdigen.spec.yaml_reader import read_yaml
from tests.plants import TANK, plant, saved
from tests.support import ROOT

OUTPUT_NOISE = "y: {std: 0.05}"
SIGNALS = "signals: {q_in: 1 + sin(t)}"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("b*q_in", "b*Qin", r"12: model.equations.h: unknown name 'Qin'. Did you mean 'q_in'\?"),
        ("b: 1.5", "a: 1.5", "5: parameters.a: given twice, on lines 4 and 5"),
        ("window", "windw", "23: detector.windw: .* Did you mean 'window'"),
        ("equations", "equation", "11: model.equation: .* Did you mean 'equations'"),
        ("{std: 0.05}", "{sdt: 0.05}", "19: noise.measurement.y.sdt: .* Did you mean 'std'"),
        (": ode", ": odes", "8: model.kind: .* Did you mean 'ode'"),
        ("state: h}", "state: H}", "21: faults.leak.state: .* Did you mean 'h'"),
        ("state: h}", "state: h, profile: arbitary}", "21: .* Did you mean 'arbitrary'"),
        ("state: h}", "state: h, profile: 1/age}", "21: faults.leak.profile: .* at age 0"),
        ("state: h}", "state: h, effect: gain}", "21: faults.leak.effect: 'gain' goes with"),
        ("state: h}", "state: h, limit: 1}", "21: .*'method: tracking' has"),
        ("{state: h}", "{}", "21: faults.leak: .* enters nowhere"),
        ("1 + sin(t)", "max(t, 1)", "27: scenarios.healthy.signals: .* Quote the whole"),
        ("1 + sin(t)", "y[k-1]", "27: not valid YAML: .* quote text"),
        ("0.05}", "0,05}", "19: .* Use a decimal point"),
        ("0.05}", "-1}", "19: noise.measurement.y.std: must be from 0"),
        ("0.05}", "1, bound: 1}", "19: .* exactly one of"),
        ("0.05}", "1, center: 1}", "19: .* goes with 'bound'"),
        (OUTPUT_NOISE, "y: {density: 1}", "19: .* only a continuous model's states"),
        ("a: 0.4   # outlet\n  b: 1.5", "a: b\n  b: a", "[45]: .*'[ab]' and '[ab]' .* circle"),
        ("b: 1.5", "b: h", "5: parameters.b: the state 'h' cannot be used here"),
        ("b: 1.5", "b: 1\n  h: 2", "11: model.states.h: 'h' is declared twice"),
        ("b: 1.5", "b: 1\n  µ: 1\n  μ: 2", "7: .* look alike"),
        ("b: 1.5", "b: !!python/object/apply:os.getcwd []", "5: .* means nothing"),
        ("b: 1.5", "b: !!binary 15", "5: .* means nothing"),
        ("  b: 1.5", "\tb: 1.5", "5: .* Use spaces, not tabs"),
        ("sample_time: 0.5", "sample_time: ''", "2: sample_time: this is blank"),
        ("sample_time: 0.5", "sample_time: 0", "2: sample_time: must be above 0"),
        ("sample_time: 0.5", "", "1: sample_time: a continuous-time model needs one"),
        ("name: tank", "fdigen: 2", "1: fdigen: .* Upgrade"),
        ("name: tank", "name: ../x", "1: name: .* cannot name a Python module"),
        ("name: tank", "name: numpy", "1: name: 'numpy' would hide"),
        ("name: tank", "name: class", "1: name: .* cannot name a Python module"),
        (
            ": ode",
            ": ode\n  linearize: {mode: trajectory, at: {h: 1}}",
            "9: model.linearize: write",
        ),
        ("window: 5", "generators: 5", "23: .* use the method 'suio' or 'set_membership'"),
        ("window: 5", "{threshold: 9, false_alarm_rate: 1e-3}", "23: .* leaves this unused"),
        ("window: 5", "{window: 5, min_age: 5}", "23: detector.min_age: leaves no onset"),
        ("window: 5", "window: 2.5", "23: detector.window: expected a whole number"),
        ("samples: 30", "like: healthy", "26: .* in a circle"),
        (SIGNALS, "faults: {leak: {at: 30, size: 1}}", "27: .*at: 30 is outside"),
        (SIGNALS, "signals: {y: 1}", "27: .* there is no input or scheduling signal 'y'"),
        ("name: tank", "```yaml", "1: .* Remove the Markdown fence"),
        ("scenarios:", "---\nscenarios:", "25: a second document"),
        ("h: {std: 0.01}", "[[1, 2]]", "16: noise.process: expected a 1x1 .* found 1x2"),
    ],
)
def test_errors_give_file_line_key_and_mend(tmp_path, old, new, message):
    with pytest.raises(SpecError, match=f"tank.yaml:{message}"):
        load(saved(tmp_path, TANK, old, new))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 2]], "expected a 2x2 matrix .* found 1x2"),
        ([[1, 2], [1]], "each needs 2"),
        ([[1, 0.5], [0.4, 1]], "symmetric.*'a' and 'b'"),
        ([[1, "u"], ["2*u", 1]], "symmetric"),
        ([[1, 2], [2, 1]], "indefinite.* -1"),
        ([[1e14, 2], [2, 1e-14]], "indefinite"),
        ([["u^2", 0], [0, -1]], "indefinite"),
    ],
)
def test_bad_covariances(matrix, message):
    with pytest.raises(SpecError, match=message):
        load(plant({"a": "-a", "b": "-b"}, noise={"process": matrix}))


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n", "\t\n").replace("   #", "\t#").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: "# 20 °C – 5 €\n".encode("cp1252") + text.encode(),
        lambda text: text.encode() + "# Заметка\n".encode("cp1251"),
        lambda text: f"%YAML 1.1\n---\n{text}...\n---\n".encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encode):
    text = TANK.replace("q_in", "θ").replace("- a*h", "− a*h")
    clean = load(saved(tmp_path, text))
    (tmp_path / "other.yaml").write_bytes(encode(text))
    assert source_fingerprint(load(tmp_path / "other.yaml")) == source_fingerprint(clean)


def test_a_code_page_is_guessed_only_for_western_text(tmp_path):
    western = saved(tmp_path, f"description: Größe, 20 °C\n{TANK}", encoding="cp1252")
    assert load(western).description == "Größe, 20 °C"
    with pytest.raises(SpecError, match="1: description: .* Save the file as UTF-8"):
        load(saved(tmp_path, f"description: Резервуар\n{TANK}", encoding="cp1251"))


def test_scalars_stay_text():
    data, _ = read_yaml("{NO: on, b: [1e-3, 010, 1:30, 2001-01-01, 'null', ~]}", "f")
    assert data == {"NO": "on", "b": ["1e-3", "010", "1:30", "2001-01-01", "null", None]}


def test_merge_keys_follow_yaml():
    text = "a: &a {x: a, y: a}\nb: &b {x: b, y: b, z: b}\nc: {<<: [*a, *b], y: c}"
    assert read_yaml(text, "f")[0] == yaml.safe_load(text)


@pytest.mark.parametrize("name", ["missing.yaml", ".", "a\0b", "missing.py"])
def test_unreadable_files(tmp_path, name):
    with pytest.raises(SpecError, match="cannot"):
        load(tmp_path / name)


PYTHON = """
import numpy as np, sympy as sp
a, b, h, q = sp.symbols("a b h q_in")
spec = {
    "sample_time": sp.Rational(1, 2),
    "parameters": {b: np.float64(1.5), a: 0.4},
    "inputs": sp.Matrix([q]),
    "model": {
        "kind": "ode",
        "states": {h: {"initial": 1, "std": 0.1}},
        "equations": {h: b * q - a * h},
        "outputs": {"y": h},
    },
    "noise": {"process": np.array([[1e-4]]), "measurement": sp.Matrix([[0.0025]])},
    "faults": {"leak": {"state": h}},
    "detector": {"window": np.int64(5)},
}
"""


def test_a_python_file_means_what_its_yaml_does(tmp_path):
    (tmp_path / "from_python.py").write_text(PYTHON)
    spec = load(tmp_path / "from_python.py")
    assert spec.name == "from_python"
    assert model_fingerprint(spec) == model_fingerprint(load(saved(tmp_path)))


def test_sympy_functions_mean_what_their_text_does():
    x, u = sp.symbols("x u")
    objects = sp.Piecewise((sp.sqrt(x), x > 0), (sp.Abs(u), True)) + sp.Max(u, x) ** -2 * sp.pi
    text = "(sqrt(x) if x > 0 else abs(u)) + pi/max(u, x)^2"
    assert len({model_fingerprint(load(plant({"x": e}))) for e in (objects, text)}) == 1


def test_parameters_come_in_any_order_and_a_spec_pickles():
    parameters = {"c": "b^2/dt", "b": "2*a", "a": 1.5}
    spec = load(plant({"x": "-c*max(sin(x), u)"}, parameters=parameters))
    assert spec.values[sp.Symbol("c")] == pytest.approx(90)
    assert pickle.loads(pickle.dumps(spec)) == spec


def test_what_has_no_effect_is_reported(tmp_path):
    assert unused(load(saved(tmp_path))) == []
    idle = plant(
        {"x": "-x"},
        parameters={"p": 1},
        schedule={"s": [0, 1]},
        let={"q": "x"},
        unknowns={"v": {"std": 1}},
        disturbances={"d": {"bound": 1}},
        noise={"sources": {"w": {"std": 1}}},
        scenarios={"run": {"samples": 5, "initial": {"x": 2, "y": np.float32(2)}}},
    )
    assert sorted(re.findall(r"'(\w)'", " ".join(unused(load(idle))))) == list("dpqsuvwy")


def test_the_manuals_examples_load(tmp_path):
    manual = (ROOT / "docs" / "spec.md").read_text(encoding="utf-8")
    whole, rod, quaternion, polytopic, validity = re.findall(
        r"```yaml\n(.*?)```", manual, re.DOTALL
    )
    (tmp_path / "short.py").write_text(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)[0])
    assert load(tmp_path / "short.py").signals == ("u", "y")
    assert load(saved(tmp_path, polytopic + "faults: {f: {output: y}}")).signals == ("p", "y")
    fan = "inputs: [fan, valve]\nmodel: {kind: static, outputs: {y: fan*valve}}\n"
    fan += "noise: {measurement: {y: {std: 1}}}\nfaults: {f: {output: y}}"
    assert load(saved(tmp_path, validity + fan)).detector.valid_when is not None
    assert len(load(saved(tmp_path, rod), bare=True).model.states) == 8
    still = "  kind: difference\n  states: [w, x, y, z]\n  equations: {w: w, x: x, y: y, z: z}\n"
    assert len(load(saved(tmp_path, quaternion + still + "faults: {f: {output: qw}}")).outputs) == 4
    with pytest.raises(SpecError) as caught:
        load(saved(tmp_path, whole, "(q_in", "(Qin"))
    assert str(caught.value).removeprefix(str(tmp_path))[1:] in manual
    assert unused(load(saved(tmp_path, whole))) == []
