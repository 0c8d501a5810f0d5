"""Stepping and linearizing, against SciPy's solvers and finite differences."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm
from scipy.signal import cont2discrete

from fdigen.design.kalman.filter import run_filter
from fdigen.errors import DesignError, SpecError
from tests.plants import at_sample, differences, model_of, plant, simulated

PENDULUM = {"a": "b", "b": "-4*sin(a) - 0.3*b + u*cos(2*t)"}
A, B = np.array([[-1.0, 2.0], [-3.0, -0.5]]), np.array([[0.5], [1.0]])


def linear(a=A, time="continuous", **model):
    states = {name: {"initial": 1, "std": 1} for name in "ab"}
    matrices = {"kind": "state_space", "time": time, "A": a, "B": B, "C": [[1, 0]]}
    return plant({"a": 0}) | {"model": {"states": states, "outputs": ["y"], **matrices, **model}}


def stepped(method, substeps=None):
    return {"discretization": {"method": method, "substeps": substeps}}


def noise_covariance(model, **signals):
    values = at_sample(u=0.0, **signals)
    noises = model.advance(np.ones(2), values).noises
    return noises * model.variances(values) @ noises.T


@pytest.mark.parametrize(
    ("method", "order"), [("euler", 1), ("tustin", 2), ("sdirk", 2), ("rk4", 4)]
)
def test_each_method_shows_its_order(method, order):
    def flow(t, x):
        return [x[1], -4 * np.sin(x[0]) - 0.3 * x[1] + 1.5 * np.cos(2 * t)]

    exact = solve_ivp(flow, (0.7, 0.8), [1, 0.5], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    models = [model_of(plant(PENDULUM, model=stepped(method, count))) for count in (4, 8)]
    coarse, fine = (
        np.linalg.norm(m.next_state(np.array([1, 0.5]), at_sample(7, u=1.5)) - exact)
        for m in models
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize(
    ("method", "scipys"), [("zoh",) * 2, ("euler",) * 2, ("tustin", "bilinear")]
)
def test_linear_models_match_scipy(method, scipys):
    a, b, *_ = cont2discrete((A, B, np.eye(2), np.zeros((2, 1))), 0.1, scipys)
    step = model_of(linear(**stepped(method))).advance(np.array([1.0, 2.0]), at_sample(u=3.0))
    np.testing.assert_allclose(step.states, a, rtol=1e-12)
    np.testing.assert_allclose(step.value, a @ [1, 2] + 3 * b[:, 0], rtol=1e-12)


@pytest.mark.parametrize("method", [None, "euler", "rk4", "tustin", "sdirk", "difference"])
def test_jacobians_match_finite_differences(method):
    document = plant(
        {"a": "b*p + w*a + d", "b": "-g*drag - c*sin(a) + u*interp(a, [0, 2], [1, 3]) + own*b"},
        kind="difference" if method == "difference" else "ode",
        outputs={"y": "a*b + u*g + w"},
        model=stepped(method, 2) if method not in (None, "difference") else None,
        parameters={"c": "2*c0", "c0": 2},
        schedule={"p": [0, 2]},
        let={"drag": "b*abs(b)"},
        unknowns={"g": {"initial": 0.5, "std": 0.1, "drift": 0.01}},
        disturbances={"d": {"bound": 1, "center": 0.2}},
        noise={"sources": {"w": {"std": 1}}, "process": {"a": {"std": 1}}},
        faults={
            "own": {},
            "pump": {"input": "u", "effect": "gain"},
            "wear": {"parameter": "c0"},
            "sensor": {"output": "y", "effect": "gain"},
        },
    )
    model, values, x = model_of(document), at_sample(u=1.5, p=0.8), np.array([0.9, -0.4, 0.6])
    drivers = model.plant.drivers
    for function in (model.advance, model.measure):

        def moved(point, function=function):
            return function(point[:3], values | dict(zip(drivers, point[3:], strict=True))).value

        expected = differences(moved, np.append(x, np.zeros(len(drivers))))
        np.testing.assert_allclose(np.hstack(function(x, values)[1:]), expected, atol=1e-7)


@pytest.mark.parametrize(("method", "tolerance"), [("zoh", 1e-9), ("rk4", 2e-3), ("sdirk", 1e-2)])
def test_noise_densities_are_integrated(method, tolerance):
    noise = {"process": {"a": {"density": 0.3}, "b": {"density": "2*p"}}}
    document = linear(**stepped(method, None if method == "zoh" else 8))
    model = model_of(document | {"noise": noise, "schedule": {"p": [0, 2]}})
    exact = quad_vec(lambda s: expm(A * s) @ np.diag([0.3, 3]) @ expm(A.T * s), 0, 0.1)[0]
    np.testing.assert_allclose(noise_covariance(model, p=1.5), exact, rtol=tolerance)


def test_densities_have_their_known_values():
    noise = {"noise": {"process": {"b": {"density": 2}}}}
    double_integrator = noise_covariance(model_of(linear([[0, 1], [0, 0]]) | noise))
    np.testing.assert_allclose(double_integrator, [[2e-3 / 3, 1e-2], [1e-2, 0.2]], rtol=1e-12)
    stiff = noise_covariance(model_of(linear([[-1, 0], [0, -1e7]]) | noise))
    np.testing.assert_allclose(stiff, [[0, 0], [0, 1e-7]], rtol=1e-9)


@pytest.mark.parametrize("entry", [0.5, "p/3"])
def test_a_covariance_matrix_is_per_sample(entry):
    sections = {"noise": {"process": [[2, entry], [entry, 1]]}, "schedule": {"p": [0, 2]}}
    found = noise_covariance(model_of(linear() | sections), p=1.5)
    np.testing.assert_allclose(found, [[2, 0.5], [0.5, 1]], rtol=1e-12)


def test_the_hold_is_exact_for_a_parameters_fault_to_first_order():
    faults = {"wear": {"parameter": "c"}}
    model = model_of(plant({"x": "u - c*x"}, parameters={"c": 3}, faults=faults))

    def exact(c):
        return np.exp(-0.1 * c) * (2 - 5 / c) + 5 / c

    found = model.advance(np.array([2.0]), at_sample(u=5.0)).faults
    np.testing.assert_allclose(found, differences(exact, np.array([3.0])), rtol=1e-7)


@pytest.mark.parametrize("friction", ["2*sign(x)", "2*(x > 0)", "(2 if x > 0 else 0)", "2*ceil(x)"])
def test_a_jump_is_not_taken_for_linear(friction):
    model = model_of(plant({"x": f"-{friction}"}))
    assert model.next_state(np.array([0.9]), at_sample(u=0.0)) == pytest.approx([0.7])
    assert not model.is_linear


def test_the_hold_is_refused_where_it_is_not_exact():
    with pytest.raises(SpecError, match="'zoh' needs a linear.*Use 'rk4'"):
        model_of(plant(PENDULUM, model=stepped("zoh")))


STIFF = {"a": "-a + b^2", "b": "500*(u - b) - a"}


def test_a_stiff_model_gets_a_stable_method():
    def flow(_, x):
        return [-x[0] + x[1] ** 2, 500 * (2 - x[1]) - x[0]]

    assert "sdirk" in model_of(plant(STIFF)).plant.notes[0]
    times = np.arange(30) / 10
    exact = solve_ivp(flow, (0, 3), [1, 1], "Radau", times, rtol=1e-9).y[0]
    found = simulated(plant(STIFF, noise={}), 30, signals={"u": 2})["y"]
    np.testing.assert_allclose(found, exact, rtol=5e-3)


def test_an_unstable_step_is_refused_with_a_cure_that_works():
    with pytest.raises(SpecError, match="'method: sdirk'.*'substeps: 18'"):
        model_of(plant(STIFF, model=stepped("rk4", 17)))
    cured = model_of(plant(STIFF, model=stepped("rk4", 18)))
    slopes = cured.advance(np.ones(2), at_sample(u=1.0)).states
    assert np.abs(np.linalg.eigvals(slopes)).max() < 1


def test_stiffness_at_the_end_of_a_schedule_is_found():
    model = model_of(plant({"x": "u - p*x"}, schedule={"p": [1, 40]}))
    assert "sdirk" in model.plant.notes[0]


def test_time_varying_and_scheduled_matrices():
    document = linear([["cos(k)", "p"], [0, "t"]], "discrete") | {"schedule": {"p": [0, 1]}}
    step = model_of(document).advance(np.ones(2), at_sample(3, u=0.0, p=0.4))
    np.testing.assert_allclose(step.states, [[np.cos(3), 0.4], [0, 0.3]])


def test_every_matrix_follows_declaration_order():
    random = np.random.default_rng(0)
    keys = ("A", "Bf", "Bw", "Bd"), ("C", "Df", "Dw", "Dd")
    matrices = {key: random.normal(size=(2 - i, 2)) for i in (0, 1) for key in keys[i]}
    document = linear(time="discrete", D=[[7]], **matrices) | {
        "faults": ["z", "f"],
        "disturbances": ["e", "d"],
        "noise": {"sources": {"w": {"std": 1}, "v": {"std": 1}}},
    }
    model = model_of(document)
    for function, names, gain in zip((model.advance, model.measure), keys, (B, 7), strict=True):
        found = function(np.zeros(2), at_sample(u=1.0))
        np.testing.assert_allclose(np.hstack(found[1:]), np.hstack([matrices[n] for n in names]))
        np.testing.assert_allclose(found.value, np.ravel(gain))


def test_vertices_are_blended_before_discretizing():
    vertices = [{"weight": "p"}, {"weight": "1 - p", "A": A.T}]
    document = linear(vertices=vertices, **stepped("rk4", 8)) | {"schedule": {"p": [0, 1]}}
    step = model_of(document).advance(np.ones(2), at_sample(u=0.0, p=0.3))
    np.testing.assert_allclose(step.states, expm(0.1 * (0.3 * A + 0.7 * A.T)), rtol=1e-6)
    with pytest.raises(SpecError, match="must not be negative and must sum to 1"):
        model_of(document | {"schedule": {"p": [0, 2]}})


@pytest.mark.parametrize("start", [0, 1, 500])
def test_an_operating_point_is_solved_for_equilibrium(start):
    at = {"linearize": {"at": {"u": 3}}}
    model = model_of(plant({"h": "u - 2*sqrt(h)"}, states={"h": start}, model=at))
    step = model.advance(np.array([2.25]), at_sample(u=3.0))
    assert model.is_time_invariant
    assert (step.value[0], step.states[0, 0]) == pytest.approx((2.25, np.exp(-0.1 / 1.5)))


def test_a_missing_equilibrium_is_named():
    with pytest.raises(DesignError, match="no equilibrium for 'x'"):
        model_of(plant({"x": "u + x^2"}, model={"linearize": {"at": {"u": 1}}}))
    with pytest.raises(SpecError, match="depends on 'u'"):
        model_of(plant({"x": "u - x^3"}, model={"linearize": {"at": {}}}))


@pytest.mark.parametrize("mode", ["estimate", "trajectory", {"at": {"x": 0.4}}])
def test_each_linearization_is_the_textbook_filter(mode):
    noise = {"process": {"x": {"std": 0.2}}, "measurement": {"y": {"std": 0.1}}}
    outputs, rows = {"y": "exp(x)"}, np.random.default_rng(0).uniform(0.5, 1.5, (15, 2))
    document = plant(
        {"x": "sin(x) + u/4"}, "difference", outputs, model={"linearize": mode}, noise=noise
    )
    x, nominal, variance, expected = 1.0, 1.0, 0.01, []

    def around():
        return x if mode == "estimate" else nominal if mode == "trajectory" else 0.4

    for u, y in rows:
        c = np.exp(around())
        residual, spread = y - c * (1 + x - around()), c * c * variance + 0.01
        expected.append(residual / np.sqrt(spread))
        x, variance = x + variance * c / spread * residual, variance * 0.01 / spread
        a = np.cos(around())
        x, variance = np.sin(around()) + a * (x - around()) + u / 4, a * a * variance + 0.04
        nominal = np.sin(nominal) + u / 4
    found = [step.whitened[0] for step in run_filter(model_of(document), rows)]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_unknowns_are_extra_states():
    unknowns = {"g": {"initial": 2, "std": 0.5, "drift": 0.1}}
    model = model_of(plant({"x": "g*u - x"}, unknowns=unknowns, noise={}))
    assert model.plant.state_symbols == list(sp.symbols("x g"))
    step = model.advance(np.array([0.0, 2.0]), at_sample(u=3.0))
    np.testing.assert_allclose(step.states, expm(np.array([[-1, 3], [0, 0]]) * 0.1), atol=1e-14)
    np.testing.assert_allclose(noise_covariance(model), [[0, 0], [0, 0.01]])
