"""The kind `regression`, and models with measured states that are turned into one."""

import numpy as np
import pytest
import sympy as sp

import fdigen
from fdigen.design.derive import derive
from fdigen.design.sets.deviation import deviation
from fdigen.model.simulation import Simulation
from fdigen.spec.evaluate import constant
from fdigen.spec.functions import FUNCTIONS
from fdigen.spec.symbols import signal
from tests.emit.generated import reference
from tests.support import interpreted


def regression(expression, method="set_membership", spread="bound"):
    return {
        "inputs": ["u", "v"],
        "unknowns": {"a": {"initial": 0.5, spread: 0.3}, "b": {"initial": 1, spread: 0.5}},
        "model": {"kind": "regression", "outputs": {"y": expression}},
        "noise": {"equation": {"y": {spread: 0.1}}},
        "faults": {"sensor": {"output": "y"}, "drive": {"input": "u"}},
        "detector": {"method": method},
    }


def test_the_regressor_is_derived_from_any_affine_form():
    spec = regression("(a*(y[k-1] - u) + 2*(b - 1))/4 + (b*v[k-2] if u > 0 else a)")
    result = interpreted(spec).Detector().run([[0, 5, 0], [0, 0, 3], [1, 0, 7]], detail=True)
    assert result.residual[2, 0] == pytest.approx(7 - 0.25 - 5)
    assert result.detectable[2, 0] == pytest.approx(2 * (0.5 * 0.3 + 5.5 * 0.5 + 0.1))


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("a*b*u + b", r"term a\*b\*u is not affine in 'a' and 'b'"),
        ("b + u*exp(-a*v)", r"term exp\(-a\*v\) is not affine in 'a'\."),
        ("b + u[k-1]/a", "term 1/a is not"),
        ("b*u + sqrt(a)", r"term sqrt\(a\) is not"),
        ("b*u + sign(a)", r"term sign\(a\) is not"),
        ("b*u + (1 if a > 0 else 2)", r"term \(1 if \(0 < a\) else 2\) is not"),
    ],
)
def test_a_term_that_is_not_affine_is_named(expression, message):
    with pytest.raises(fdigen.SpecError, match=rf"model\.outputs\.y: the {message}"):
        derive(fdigen.load(regression(expression)))


def test_glr_on_a_regression_is_recursive_least_squares():
    design = derive(fdigen.load(regression("a*y[k-1] + b*u[k-1]", "glr", "std")))
    random, rows = np.random.default_rng(0), np.zeros((120, 3))
    rows[:, 0] = random.normal(size=120)
    for k in range(1, 120):
        rows[k, 2] = 0.7 * rows[k - 1, 2] + 0.8 * (rows[k - 1, 0] + (k > 100))
        rows[k, 2] += 0.1 * random.normal()
    result = interpreted(design).Detector().run(rows, detail=True)
    slopes, prior = rows[:99, [2, 0]], np.diag([0.3**-2, 0.5**-2])
    information = prior + slopes.T @ slopes / 0.01
    expected = np.linalg.solve(information, prior @ [0.5, 1] + slopes.T @ rows[1:100, 2] / 0.01)
    np.testing.assert_allclose(result.state[99, :2], expected)
    assert np.flatnonzero(result.alarm)[0] == 101


EXPRESSIONS = [
    *(f"{name}(u)" for name, (_, fewest, _) in FUNCTIONS.items() if fewest == 1),
    *("atan2(u, v)", "hypot(u, v)", "min(u, v)", "max(u, v)", "mod(u, 0.7)", "clip(u, -1, v)"),
    *("u*v*(u - 1)", "u^3", "u^-2", "u/v", "u^1.5", "u^-0.5", "u^v", "2^u"),
    *("u if u > v else v^2", "1 if u > 0 and v <= 1 else -1", "interp(u, [0, 1], [2, -1])"),
    "interp(u, [-3, -2, -1, 0, 1, 2, 3], [0, 4, 1, 1, -2, 0, 5])",
]


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_deviation_bounds_every_function(text):
    expression = fdigen.load(regression(text)).model.outputs["y"]
    symbols, radii = [signal("u"), signal("v")], sp.symbols("ru rv")
    bound, finite = deviation(expression, dict(zip(symbols, radii, strict=True))), 0
    random = np.random.default_rng(0)
    for _ in range(60):
        center, radius = random.uniform(-2, 2, 2), 10 ** random.uniform(-3, 0.3, 2)
        point = dict(zip([*symbols, *radii], map(float, [*center, *radius]), strict=True))
        limit = constant(bound, point)
        if np.isfinite(limit):
            finite += 1
            for moved in center + radius * random.uniform(-1.5, 1.5, (8, 2)).clip(-1, 1):
                value = constant(expression, dict(zip(symbols, map(float, moved), strict=True)))
                assert abs(value - constant(expression, point)) <= limit + 1e-9 * (1 + abs(value))
    assert finite > 5


def tanks(**model):
    return {
        "sample_time": 1,
        "inputs": ["q"],
        "unknowns": {
            "a": {"initial": 0.3, "bound": 0.15, "drift": 1e-4},
            "b": {"initial": 0.25, "bound": 0.1},
        },
        "disturbances": {"rain": {"center": 0.01, "bound": 0.002}},
        "model": {
            "kind": "ode",
            "states": {"upper": {"initial": 4, "bound": 1}, "lower": {"initial": 5, "bound": 1}},
            "equations": {
                "upper": "q - a*sqrt(upper) + rain + 0.05*sin(t)",
                "lower": "a*sqrt(upper) - b*sqrt(lower)",
            },
            "outputs": {"y1": "2*upper + q", "y2": "lower - upper", "flow": "sqrt(lower)"},
        }
        | model,
        "noise": {
            "process": {"upper": {"bound": 0.002}},
            "measurement": {
                "y1": {"bound": "0.001*abs(y1)"},
                "y2": {"bound": 0.005, "center": 0.1},
                "flow": {"bound": 0.01},
            },
        },
        "faults": {"leak": {"state": "lower"}, "sensor": {"output": "y1"}},
        "detector": {"method": "set_membership"},
        "scenarios": {
            "healthy": {
                "samples": 120,
                "signals": {"q": "uniform(0.2, 1)"},
                "parameters": {"a": 0.45, "b": 0.35},
            },
            "leak": {"like": "healthy", "faults": {"leak": {"at": 100, "size": -0.3}}},
        },
    }


def at_the_bounds(spec, scenario, samples):
    """The signals, and the true unknowns, with every bounded draw at an end of its range."""
    simulation = Simulation(spec, spec.scenarios[scenario])
    normal, uniform = simulation.draw(samples, 0)
    memory, rows, truth = simulation.start((normal[0], uniform[0])), [], []
    places = [simulation.model.plant.state_names.index(name) for name in spec.unknowns]
    for k in range(samples):
        truth.append(memory[places])
        signals, memory = simulation.sample(float(k), memory, (normal[k], np.sign(uniform[k])))
        rows.append(signals)
    return np.array(rows), np.array(truth)


LAGGED = {
    "upper": "upper + q[k-1] - a*upper[k-2]/2 + rain",
    "lower": "lower + a*upper/2 - b*lower",
}
FORCED = {"upper": "a*q - 0.1*upper + rain", "lower": "0.1*upper - 0.2*lower + b"}


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"discretization": {"method": "euler"}},
        {"discretization": {"method": "rk4", "substeps": 3}},
        {"equations": FORCED},
        {"kind": "difference", "equations": LAGGED},
    ],
    ids=["rk4", "euler", "substeps", "zoh", "lags"],
)
def test_measured_states_carry_their_sensors_noise_soundly(model):
    design = derive(fdigen.load(tanks(**model)))
    module, (rows, truth) = interpreted(design), at_the_bounds(design.spec, "healthy", 150)
    rows[50, 0] = rows[60, 1] = rows[70, 2] = np.nan
    result = module.Detector().run(rows, detail=True)
    assert not result.alarm.any()
    assert np.all((result.lower[3:] <= truth[3:]) & (truth[3:] <= result.upper[3:]))
    assert np.all(result.upper[-1] - result.lower[-1] < 0.05)
    assert result.status[51] & module.Status.NOT_TESTED
    for name, expected in reference(design, rows[:80]).items():
        np.testing.assert_allclose(getattr(result, name)[:80], expected, atol=1e-6, err_msg=name)
    assert design.sizes["leak"] < 0.3
    alarm = module.Detector().run(at_the_bounds(design.spec, "leak", 110)[0]).alarm
    assert np.flatnonzero(alarm)[0] == 101


def test_linear_sensor_noise_is_carried_exactly():
    spec = {
        "model": {
            "kind": "difference",
            "states": {"x": {"bound": 1}},
            "equations": {"x": "x - 0.75*x"},
        },
        "noise": {"measurement": {"x": {"bound": 1}}, "process": {"x": {"bound": 0.5}}},
        "faults": {"sensor": {"output": "x"}},
        "detector": {"method": "set_membership"},
    }
    spec["model"]["outputs"] = ["x"]
    assert derive(fdigen.load(spec)).sizes["sensor"] == pytest.approx(2 * (1 + 0.25 + 0.5))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"outputs": {"y1": "upper", "y2": "2*upper", "flow": "lower^2"}}, "gives 'lower'.*'suio'"),
        ({"outputs": {"y1": "upper", "y2": "lower", "flow": "b*lower"}}, r"flow: .*use 'b'"),
        ({"discretization": {"method": "tustin"}}, "implicit step.*rk4"),
        ({"linearize": "trajectory"}, "linearizes nothing"),
        ({"equations": FORCED | {"lower": "-0.01*lower/b"}}, r"equations\.lower: the term 1/b"),
    ],
)
def test_models_that_cannot_become_regressions(model, message):
    with pytest.raises(fdigen.SpecError, match=message):
        derive(fdigen.load(tanks(**model)))
