"""The model stands once in a module, with the spec's names, and the detector really uses it."""

import ast
import re

import numpy as np
import pytest
import sympy as sp

from fdigen.design.derive import derive
from fdigen.design.operation.healthy import healthy_rows
from fdigen.emit.model.transcript import Lets
from fdigen.emit.module import emit_module
from fdigen.pipeline import load
from tests.c.native import native_text
from tests.emit.generated import reference
from tests.plants import plant
from tests.support import example, example_design, interpreted


def functions(text):
    found = (node for node in ast.parse(text).body if isinstance(node, ast.FunctionDef))
    return {node.name: ast.unparse(node) for node in found}


def test_the_heaters_physics_stands_once_with_its_names():
    text = emit_module(derive(load(example("tclab", after_alarm="track", confirm=2))))
    found = functions(text)
    assert [name for name, code in found.items() if "25.14" in code] == ["_rates"]
    assert "loss1 = a1 * (H1 - Ta) + r * ((H1 + 273.15) ** 4" in found["_rates"]
    assert "b1 * (heater1 + Q1)" in found["_rates"].replace("Q1 + heater1", "heater1 + Q1")
    assert not re.search(r"\bs(\.words)?\[\d", text)
    assert {"_filter_correct", "_filter_advance", "_filter_spread"} <= found.keys()


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("tclab", "b1 = 0.003716"),
        ("vehicle_physical", "mass = 1500.0"),
        ("four_tank", "a3 = 0.071"),
    ],
)
def test_a_parameter_that_is_edited_there_changes_the_residual(name, line):
    design = example_design(name)
    text, rows = emit_module(design), healthy_rows(design.spec, 20)
    plain, edited = (
        native_text(code, "-O0").Detector().run(rows, detail=True).residual[-1]
        for code in (text, text.replace(line, f"{line} * 1.1", 1))
    )
    assert np.abs(edited - plain).max() > 1e-6


def agrees_with_numpy(document):
    design = derive(load(document))
    rows = healthy_rows(design.spec, 12)
    found = interpreted(design).Detector().run(rows).statistic
    np.testing.assert_allclose(found, reference(design, rows)["statistic"], rtol=1e-7, atol=1e-9)
    return functions(emit_module(design))


def test_names_that_python_or_the_module_has_a_use_for():
    document = plant(
        {"s": "-lambda*s*abs(np) + math*u - range", "np": "_SIZE - np + s_", "s_": "-s_^3"},
        model={"outputs": {"y": "s + np + s_", "np": "np"}},
        noise={"measurement": {"y": {"std": 1}, "np": {"std": 1}}},
        parameters={"lambda": 0.3, "math": "2*lambda", "_SIZE": 0.5},
        let={"range": "sqrt(s^2 + math)/3600"},
    )
    assert "math_ = 2.0 * lambda_" in agrees_with_numpy(document)["_rates"]


@pytest.mark.parametrize(("speed", "function"), [(3, "_rates"), (1e9, "_next_state")])
def test_a_linear_model_is_stepped_from_its_rates_unless_they_would_cancel(speed, function):
    equations = {"a": "fast*(b - a) + u", "b": "fast*(a - b) - b/9"}
    document = plant(equations, parameters={"fast": speed})
    assert {"_rates", "_next_state"} & agrees_with_numpy(document).keys() == {function}


def test_a_model_too_wide_for_tuples():
    equations = {f"x{i}": f"(u - x{i}*abs(x{i - 1 if i else 0}))/9" for i in range(31)}
    document = plant(equations, model={"discretization": {"method": "euler"}})
    assert "def _rates(s)" in agrees_with_numpy(document)["_rates"]


@pytest.mark.parametrize("seed", range(10))
def test_finding_let_names_again_changes_no_value(seed):
    random, symbols = np.random.default_rng(seed), sp.symbols("a:d")
    pool, lets = [*symbols, sp.Float(0.3), sp.S(-2)], {}
    for index in range(14):
        a, b, c = (pool[i] for i in random.integers(len(pool), size=3))
        pool.append([a + b, a - 2.5 * b + c, a * b * c, a / (b * b + 1), -a][random.integers(5)])
        lets[f"n{index}"] = pool[-1]
    whole, names = sum(pool[-4:]) * pool[-5], Lets(lets)
    point = dict(zip(symbols, random.uniform(1, 2, 4), strict=True))
    expected = float(whole.xreplace(point))
    for symbol, definition in names.definitions.items():
        point[symbol] = definition.xreplace(point)
    assert float(names.named(whole).xreplace(point)) == pytest.approx(expected, rel=1e-12)
