"""DAEs against closed forms, SciPy, and the same plants solved by hand."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq, fsolve

from fdigen.errors import SpecError
from fdigen.model.build import build_plant, detector_model
from fdigen.model.simulation import Simulation
from fdigen.spec.evaluate import constant
from fdigen.spec.load import load
from fdigen.spec.symbols import SAMPLE, TIME, signal
from tests.c.native import native

PUMP = ["der(h) = q - 0.5*sqrt(h) + leak", "p = u - q^2", "q = 0.8*sqrt(p - h)"]
CAPS = ["der(v1) = i1", "C2*der(v2) = i2", "v1 = v2", "u - v1 = 0.5*(i1 + i2)"]
TIMES = np.array([0.5, 1, 2, 5])


def document(equations, states, variables, outputs, u="1", step=0.05, **keys):
    model = {"kind": "dae", "states": states, "variables": variables, "equations": equations}
    return {
        "sample_time": step,
        "inputs": ["u"],
        "model": model | {"outputs": outputs},
        "faults": {"bias": {"output": next(iter(outputs))}},
        "scenarios": {"run": {"samples": 101, "signals": {"u": u}}},
    } | keys


def pump(equations=PUMP, variables=None, u="4", **keys):
    keys = {"faults": {"leak": {}, "drive": {"input": "u"}, "meter": {"output": "flow"}}} | keys
    states, outputs = {"h": {"initial": 1, "std": 0.1}}, {"level": "h", "flow": "q"}
    return document(equations, states, variables or {"p": 3, "q": 1}, outputs, u, **keys)


def simulated(source):
    spec = load(source)
    return Simulation(spec, spec.scenarios["run"]).run(101)[:, 1:]


def at_times(rows):
    return rows[np.round(TIMES / 0.05).astype(int)]


@pytest.mark.parametrize(
    ("equations", "variables"),
    [
        (PUMP, {"p": 3, "q": 1}),
        (PUMP[::-1], ["p", "q"]),
        (
            ["q*abs(q) = 0.64*(p - h)", "0 = p + q^2 - u", "der(2*h) + sqrt(h) = 2*(q + leak)"],
            ["q", "p"],
        ),
        ({"h": PUMP[0], "the pump": "u - q^2 == p", "pipe": PUMP[2]}, {"p": 1e3, "q": -50}),
    ],
)
def test_the_pump_follows_its_known_trajectory(equations, variables):
    rows = simulated(pump(equations, variables))
    assert rows[0, 1] == pytest.approx(1.0820035616, abs=1e-10)
    known = [1.262297698, 1.475729148, 1.793178525, 2.245883873]
    np.testing.assert_allclose(at_times(rows)[:, 0], known, atol=5e-9)


def test_the_pump_has_the_detector_of_its_ode():
    noise = {
        "process": {"h": {"std": 1e-3}},
        "measurement": {"level": {"std": 0.01}, "flow": {"std": 0.01}},
    }
    dae = pump(u="4 + sin(t) + (k > 100)", noise=noise)
    ode = dae | {"let": {"q": "sqrt(0.64*(u - h)/1.64)"}}
    ode["model"] = {key: dae["model"][key] for key in ("states", "outputs")}
    ode["model"] |= {"kind": "ode", "equations": {"h": "q - 0.5*sqrt(h) + leak"}}
    dae["scenarios"]["run"] |= {"samples": 400, "faults": {"leak": {"at": 300, "size": -0.2}}}
    spec = load(ode)
    rows = Simulation(spec, spec.scenarios["run"]).run(400)
    modules = [native(source) for source in (dae, ode)]
    solved, by_hand = (module.Detector().run(rows, detail=True) for module in modules)
    np.testing.assert_allclose(solved.statistic, by_hand.statistic, rtol=1e-8, atol=1e-8)
    assert solved.fault[-1] == "leak"


def test_slopes_are_exact_through_a_loop_of_two():
    equations = ["der(x) = -a*b + f", "a^3 + a + b*exp(b) = x + u", "b^3 + 2*b = a*x*(1 + g)"]
    source = document(equations, ["x"], ["a", "b"], {"y": "a + der(x)"}, faults=["f", "g"])
    model = detector_model(load(source))
    assert len(model.plant.guesses) == 2

    def read(x, g):
        def residual(z):
            a, b = z
            return [a**3 + a + b * np.exp(b) - x - 2, b**3 + 2 * b - a * x * (1 + g)]

        a, b = fsolve(residual, [1, 1], xtol=1e-13)
        return a - a * b

    found = model.measure(np.array([0.7]), {signal("u"): 2.0, TIME: 0.0, SAMPLE: 0.0})
    assert found.value[0] == pytest.approx(read(0.7, 0), abs=1e-11)
    assert found.states[0, 0] == pytest.approx((read(0.7001, 0) - read(0.6999, 0)) / 2e-4, 1e-6)
    assert found.faults[0] == pytest.approx([1, (read(0.7, 1e-4) - read(0.7, -1e-4)) / 2e-4], 1e-6)
    assert pickle.loads(pickle.dumps(model.plant)).outputs == model.plant.outputs


@pytest.mark.parametrize(
    ("equation", "residual", "low", "high"),
    [
        (
            "(u - v)/100 = 1e-14*expm1(v/0.025)",
            lambda v, u: (u - v) / 100 - 1e-14 * np.expm1(v / 0.025),
            -1e4,
            2,
        ),
        ("v*abs(v) = u", lambda v, u: v * abs(v) - u, -1e3, 1e3),
        ("atan(v - u) = 0", lambda v, u: v - u, -1e4, 1e4),
        ("v - 0.9*sin(v) = u", lambda v, u: v - 0.9 * np.sin(v) - u, -1e4, 1e4),
        ("log(v) = u/100", lambda v, u: np.log(v) - u / 100, 1e-9, 1e9),
        ("sqrt(v - 50) = abs(u) + 1", lambda v, u: np.sqrt(v - 50) - abs(u) - 1, 50, 1e7),
    ],
)
def test_newton_finds_roots_from_a_poor_guess(equation, residual, low, high):
    plant = build_plant(load(document([equation], [], ["v"], {"y": "v"})))
    for u in (-300, -1, 0, 1e-3, 5, 1000):
        found = constant(plant.variables["v"], plant.values | {signal("u"): float(u)})
        expected = brentq(residual, low, high, (u,), xtol=1e-15)
        assert found == pytest.approx(expected, rel=1e-10, abs=1e-13)


def test_no_root_sets_the_status_and_the_detector_carries_on():
    equations = ["der(x) = q - x", "q^2 = u"]
    noise = {"measurement": {"y": {"std": 0.01}}}
    module = native(document(equations, ["x"], {"q": 1}, {"y": "x"}, "4", noise=noise))
    rows = np.tile([4.0, 2.0], (60, 1))
    rows[20:23, 0] = -1
    result = module.Detector().run(rows)
    failed = result.status & module.Status.NUMERICAL != 0
    assert np.flatnonzero(failed).tolist() == [20, 21, 22]
    assert not result.alarm.any() and not result.status[25:].any()


def test_capacitors_in_parallel_have_one_state():
    source = document(CAPS, ["v1", "v2"], ["i1", "i2"], {"y": "v1", "i": "i2"})
    source["parameters"] = {"C2": 2}
    rows = at_times(simulated(source))
    np.testing.assert_allclose(rows[:, 0], 1 - np.exp(-2 * TIMES / 3), atol=1e-13)
    np.testing.assert_allclose(rows[:, 1], 4 / 3 * np.exp(-2 * TIMES / 3), atol=1e-13)
    plant = build_plant(load(source))
    assert plant.state_names == ["v1"] and plant.flows[0].has(sp.Symbol("C2"))


def test_a_rigid_coupling_of_index_three():
    equations = [
        *("der(a) = wa", "der(b) = wb", "a = n*b"),
        *("der(wa) = u - T - sin(a)", "3*der(wb) = n*T - wb"),
    ]
    source = document(equations, ["a", "wa", "b", "wb"], ["T"], {"y": "a"}, parameters={"n": 2})

    def rates(t, x):
        return x[1], (1 - np.sin(x[0]) - x[1] / 4) / 1.75

    expected = solve_ivp(rates, (0, 5), [0, 0], t_eval=TIMES, rtol=1e-11, atol=1e-12).y[0]
    np.testing.assert_allclose(at_times(simulated(source))[:, 0], expected, atol=1e-7)


def test_a_floating_capacitor_keeps_its_charge_when_the_input_jumps():
    equations = ["u - a = C*(1 + f)*der(a - b)", "C*(1 + f)*(der(a) - der(b)) = b/2"]
    source = document(equations, ["a", "b"], [], {"y": "b"}, parameters={"C": 0.5}, faults=["f"])
    source["scenarios"]["run"]["initial"] = {"a": 0.5, "b": 0.25}
    np.testing.assert_allclose(at_times(simulated(source))[:, 0], 0.5 * np.exp(-TIMES / 1.5))


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("nilpotent", [[[0, 0], [0, 0]], [[0, 1], [0, 0]]])
def test_a_descriptor_model_in_any_coordinates(time, nilpotent):
    random = np.random.default_rng(3)
    slow, left, right = np.array([[-0.5, 0.6], [-0.6, -0.2]]), *random.normal(size=(2, 4, 4))
    zero, b, c = np.zeros((2, 2)), np.array([1.0, 2.0, 3.0, 0.0]), random.normal(size=4)
    source = document([], [], [], {"y": None})
    source["model"] = {
        "kind": "state_space",
        "time": time,
        "states": ["x1", "x2", "x3", "x4"],
        "outputs": ["y"],
        "E": left @ np.block([[np.eye(2), zero], [zero, np.array(nilpotent)]]) @ right,
        "A": left @ np.block([[slow, zero], [zero, np.eye(2)]]) @ right,
        "B": left @ b,
        "C": c @ right,
    }
    y = simulated(source)[:, 0]
    step = expm(slow * 0.05) if time == "continuous" else slow
    rest = np.linalg.solve(slow if time == "continuous" else slow - np.eye(2), -b[:2])
    # Whatever the start, the distance from rest obeys the slow part's characteristic equation.
    gap = y - (c[:2] @ rest - c[2] * b[2])
    assert np.abs(gap).max() > 0.01
    np.testing.assert_allclose(np.convolve(gap, np.poly(step), "valid"), 0, atol=1e-10)


def test_a_bridge_of_resistors_stays_linear_and_keeps_its_parameters():
    pairs = [(a, b) for a in range(5) for b in range(a + 1, 5)]
    equations = [f"R*{a + b + 1}*i{a}{b} = v{a} - v{b}" for a, b in pairs]
    for node in range(5):
        flows = [f"{'-+'[b == node]} i{a}{b}" for a, b in pairs if node in (a, b)]
        equations.append(
            f"{'der(v0) + v0' if node == 0 else f'v{node} - u*{node}'} = {' '.join(flows)}"
        )
    variables = [*(f"i{a}{b}" for a, b in pairs), "v1", "v2", "v3", "v4"]
    source = document(equations, ["v0"], variables, {"y": "v2"}, parameters={"R": 2})
    source["faults"]["worn"] = {"parameter": "R", "effect": "gain"}
    model = detector_model(load(source))
    assert model.is_linear and model.integrator is None

    def read(resistance):
        links = np.array(
            [[(a != b) / resistance / (a + b + 1) for b in range(5)] for a in range(5)]
        )
        nodal = np.diag(1 + links.sum(axis=1)) - links
        return np.linalg.solve(nodal[1:, 1:], np.arange(1, 5) - nodal[1:, 0] * 0.3)[1]

    found = model.measure(np.array([0.3]), {signal("u"): 1.0})
    assert found.value[0] == pytest.approx(read(2))
    assert found.faults[0, 1] == pytest.approx((read(2.0002) - read(1.9998)) / 2e-4, 1e-6)


def test_a_fault_on_a_state_adds_to_its_derivative():
    source = document(["4*der(x) = 0*u"], ["x"], [], {"y": "x"}, faults={"f": {"state": "x"}})
    source["scenarios"]["run"]["faults"] = {"f": {"at": 0, "size": 2}}
    np.testing.assert_allclose(at_times(simulated(source))[:, 0], 2 * TIMES)


PENDULUM = [
    *("der(x) = vx", "der(y) = vy", "der(vx) = -lam*x", "der(vy) = -lam*y - 9.81"),
    "x^2 + y^2 = 1",
]


@pytest.mark.parametrize(
    ("equations", "states", "variables", "message"),
    [
        (
            ["der(x) = a + b", "a = b*u"],
            ["x"],
            ["a", "b"],
            "too few equations: .*'1' and '2' for 'x', 'a' and 'b'. Add 1",
        ),
        (
            ["der(x) = a", "a = u", "a = 2"],
            ["x"],
            ["a"],
            r"\[2\]: too many .* only 'a' .* equations '2' and '3'",
        ),
        (["der(x) = b", "a = u", "a = 2"], ["x"], ["a", "b"], "too many .* And too few"),
        (
            ["der(x) = a", "a + b = u", "2*a + 2*b = 1"],
            ["x"],
            ["a", "b"],
            "singular: equation '3' repeats or contradicts equation '2'",
        ),
        (
            ["der(x) = a", "a*b = u", "a*b = x"],
            ["x"],
            ["a", "b"],
            "singular: .* equations '2' and '3' for 'a' and 'b'",
        ),
        (
            ["der(x) = i - x", "x = u"],
            ["x"],
            ["i"],
            r"\[1\]: .* by equation '2', so the model needs the derivative of 'u'",
        ),
        (
            PENDULUM,
            ["x", "y", "vx", "vy"],
            ["lam"],
            "index is above 1: 'x' and 'y' must obey equation '5'",
        ),
        (["der(x) = der(a)", "a = u"], ["x"], ["a"], "'a' stands under der.*Move it to 'states'"),
        (["der(x) = der(u)"], ["x"], [], "'u' is held between samples"),
        (["der(der(x)) = u"], ["x"], [], r"give der\(x\) a state of its own"),
        (["der(x) - u"], ["x"], [], r"equations\[0\]: write an equation with one '='"),
        (["der(x) = u", ["x"]], ["x"], [], r"equations\[1\]: expected one"),
    ],
)
def test_errors_name_the_equations(equations, states, variables, message):
    with pytest.raises(SpecError, match=message):
        build_plant(load(document(equations, states, variables, {"out": "x"})))


def test_sympy_equations_are_taken_as_they_are():
    t, u, p, q, leak = sp.symbols("t u p q leak")
    h = sp.Function("h")(t)
    equations = [
        sp.Eq(h.diff(t), q - sp.sqrt(h) / 2 + leak),
        sp.Eq(p, u - q**2),
        sp.Eq(q, 0.8 * sp.sqrt(p - h)),
    ]
    assert simulated(pump(equations))[10, 0] == pytest.approx(1.262297698, abs=5e-9)
