"""Specs that trip neighbouring tools, each taken as far as a running detector."""

import ast
import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fdigen
from fdigen.design.derive import derive
from fdigen.emit.python.literals import docstring_lines, literal
from fdigen.errors import DesignError
from fdigen.spec.load import load
from tests.plants import TANK, plant, saved, simulated
from tests.support import interpreted

ROWS = np.random.default_rng(0).normal(1, 0.1, (25, 2))
NAMES = [
    *("NO", "on", "off", "y_", "true", "None", "E", "I", "S", "N", "gamma", "beta", "lambda", "k"),
    *("t", "dt", "pi", "age", "np", "math", "x0", "self", "θ", "µ", "s", "z", "exp", "_", "t1"),
    *("values", "named", "row", "温度", "x" * 100),
]
ROLES = ("a", "q_in", "h", "y", "leak")


def renamed(names):
    """The tank, nonlinear and with a past value, under other names."""
    text = TANK.replace("a*h", "a*h*abs(h) + q_in[#-1]/9").replace("1 + sin(t)", "1")
    text = re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)
    return text.replace("#-1", "k-1")


def test_any_name_gives_the_same_results(tmp_path):
    expected = interpreted(saved(tmp_path, renamed({}))).Detector().run(ROWS).statistic
    assert expected[5:].min() > 0
    for first in range(0, len(NAMES), 2):
        names = dict(zip(ROLES, (NAMES * 2)[first:], strict=False))
        module = interpreted(saved(tmp_path, renamed(names)))
        detector = module.Detector()
        found = [detector.step(**{names["q_in"]: u, names["y"]: y}).statistic for u, y in ROWS]
        assert_allclose(found, expected, rtol=1e-9, err_msg=str(names))
        assert (names["leak"],) == module.FAULTS


def test_numbers_keep_their_digits(tmp_path):
    module = interpreted(
        saved(
            tmp_path, TANK, ": ode", ": difference", "0.4", "−0.30000000000000004", "1.5", "10^20"
        )
    )
    assert (module.DESIGN["A"][0, 0], module.DESIGN["B"][0, 0]) == (0.30000000000000004, 1e20)


TEXTS = [
    'Say "hi"',
    '"""\nraise SystemExit\n"""',
    "''' + 1/0 + '''",
    '"""""',
    '\\"""; raise SystemExit #',
    "C:\\new\\table\\N{x}\\",
    "{{ 1/0 }} {% raw %} {x} %s",
    "one\rraise SystemExit\x0c\x00\u2028\u202e\ud800",
    "# -*- coding: utf-7 -*-",
    "\\" * 300,
    "温度" * 100,
]


@pytest.mark.parametrize("text", TEXTS, ids=range(len(TEXTS)))
def test_text_stays_text(text):
    assert ast.literal_eval(literal(text)) == text
    source = '"""' + "\n".join(docstring_lines(text)) + '\n"""'
    assert "".join(ast.literal_eval(source).split()) == "".join(text.split())


def test_hostile_text_changes_no_code_in_the_module_or_its_tests(tmp_path):
    def build(description, scenario, folder):
        run = {"samples": 20, "signals": {"u": "1 +\n\x0c 1"}}
        document = plant(
            {"x": "u*\n\rx/9 - x"},
            description=description,
            scenarios={scenario: run},
            detector={"window": 4, "threshold_from": scenario},
        )
        trees = [ast.parse(path.read_bytes()) for path in fdigen.build(document, tmp_path / folder)]
        return [[type(node) for node in ast.walk(tree)] for tree in trees]

    plain = build("Plain.", "plain", "plain")
    assert build("\n".join(TEXTS), "\"\"\"''' {{ 1/0 }} {x} # \\", "hostile") == plain
    ruff = [sys.executable, "-m", "ruff", "check", "--select=E,F,W", "--line-length=100", tmp_path]
    checked = subprocess.run(ruff, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


@pytest.mark.parametrize(
    ("outflow", "start", "method"),
    [
        ("sqrt(h) if h > 0 else 0", -1, "rk4"),
        ("sqrt(h)", 0, "rk4"),
        ("sqrt(h)", 0, "sdirk"),
        ("h^1.5", -1e-9, "rk4"),
        ("h^1.5", -1e-9, "tustin"),
        ("sign(h) + h*abs(h) + clip(h, 0, 1)", 0, "rk4"),
    ],
)
def test_an_empty_tank_gives_finite_output(outflow, start, method):
    document = plant(
        {"h": f"u - ({outflow})"},
        states={"h": {"initial": start, "std": 0.1}},
        model={"discretization": {"method": method}},
        noise={"process": {"h": {"std": 0.01}}, "measurement": {"y": {"std": 0.1}}},
        scenarios={"empty": {"samples": 20, "signals": {"u": 0}}},
    )
    module = interpreted(document)
    result = module.Detector().run((ROWS - 1) * [0, 1], detail=True)
    assert np.isfinite([result.statistic, result.state[:, 0]]).all()
    assert not (result.status & module.Status.NUMERICAL).any()


@pytest.mark.parametrize("drive", ["u", "u*(1 + 1e-9*x*v)"], ids=["linear", "nonlinear"])
def test_a_sharp_sensor_after_a_vague_prior(drive):
    """Were the covariance to go indefinite, the statistic would lose its distribution."""
    document = plant(
        {"x": "v", "v": drive},
        states={name: {"initial": 0, "std": 1e4} for name in "xv"},
        noise={"measurement": {"y": {"variance": 1e-10}}},
        detector={"window": 1},
    )
    samples = 100_000
    rows = np.zeros((samples, 2))
    rows[:, 1] = 3e3 + 0.02 * np.arange(samples) + np.random.default_rng(0).normal(0, 1e-5, samples)
    module = fdigen.compile(document)
    result = module.Detector().run(rows)
    assert not (result.status & module.Status.NUMERICAL).any()
    assert result.statistic.min() >= 0
    assert result.statistic[-50_000:].mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("isolation", ["single", "minmax"])
@pytest.mark.parametrize("loss", ["q/Q", "q*abs(q)/Q^2"])
def test_units_do_not_change_the_statistic(loss, isolation):
    def pipe(pressure, flow):
        return plant(
            {"p": "P*(u - q/Q)", "q": f"Q*(p/P - {loss})"},
            outputs={"p": "p", "q": "q"},
            states={"p": {"initial": "P", "std": "P/9"}, "q": {"initial": "Q", "std": "Q/9"}},
            parameters={"P": pressure, "Q": flow},
            noise={
                "process": {"p": {"density": "(P/50)^2"}, "q": {"density": "(Q/50)^2"}},
                "measurement": [["P^2/100", "P*Q/300"], ["P*Q/300", "Q^2/100"]],
            },
            faults={"gauge": {"output": "p"}, "meter": {"output": "q"}},
            detector={"window": 6, "isolation": isolation},
        )

    fault = {"meter": {"at": 80, "size": 0.7}}
    rows = np.transpose([*simulated(pipe(1, 1), 100, signals={"u": 1}, faults=fault).values()])
    scaled = interpreted(pipe(1, 1)).Detector().run(rows)
    physical = interpreted(pipe(1e7, 1e-6)).Detector().run(rows * [1, 1e7, 1e-6])
    assert_allclose(physical.statistic, scaled.statistic, rtol=1e-6)
    assert physical.events[0].fault == scaled.events[0].fault == "meter"


def test_a_stiff_detector_is_quiet_and_then_finds_its_fault():
    noise = {"process": {"a": {"std": 0.01}}, "measurement": {"y": {"std": 0.1}}}
    document = plant({"a": "b^2 - a", "b": "1e5*(u - b)"}, noise=noise)
    table = simulated(document, 60, signals={"u": 2}, faults={"f": {"at": 50, "size": 1}})
    assert interpreted(document).Detector().run(table).events[0].start == 50


@pytest.mark.parametrize(
    ("equations", "faults", "names"),
    [
        ({"x": "-x", "w": "-w"}, {"seen": {"output": "y"}, "lost": {"state": "w"}}, ["lost"]),
        ({"x": "2*u - x"}, {"pump": {"input": "u"}, "leak": {"state": "x"}}, ["pump", "leak"]),
        ({"x": "-x", "hidden": "hidden"}, {"f": {"output": "y"}}, ["hidden"]),
        ({"x": "-x^3", "w": "-w"}, {"seen": {"output": "y"}, "lost": {"state": "w"}}, ["lost"]),
    ],
)
def test_what_cannot_be_seen_is_named(equations, faults, names):
    try:
        said = " ".join(derive(load(plant(equations, faults=faults))).warnings)
    except DesignError as error:
        said = str(error)
    assert all(f"'{name}'" in said for name in names), said
