"""The kind `transfer`, against closed forms, SciPy and python-control."""

import control
import numpy as np
import pytest
from scipy import signal

import fdigen
from fdigen.model.simulation import Simulation
from fdigen.model.typical import typical_point
from tests.model.diagrams import diagram, model_of, respond

STEP = np.ones(40)
WAVE = np.random.default_rng(0).standard_normal(40)
s = control.tf("s")


def held(system, period, inputs=WAVE):
    return control.forced_response(control.c2d(control.ss(system), period), U=inputs).outputs


def lag_step(time):
    return 1 - np.exp(-np.maximum(time, 0))


@pytest.mark.parametrize(
    ("equations", "expected", "order"),
    [
        ({"x": "2/(s + 1)*u", "y": "x/(s + 3)"}, 2 / (s + 1) / (s + 3), 2),
        ({"y": "u/(s + 1) + (s + 4)/(s + 2)*u"}, 1 / (s + 1) + (s + 4) / (s + 2), 2),
        ({"e": "u - y", "y": "(2 + 1/s)/(s + 1)*e"}, (2 * s + 1) / (s**2 + 3 * s + 1), 2),
        ({"y": "(s + 1)/(s^2 + 3*s + 2)*u"}, 1 / (s + 2), 1),
        ({"a": "u/s", "b": "2*u/(s^2 + s)", "y": "a + b"}, (s + 3) / (s**2 + s), 2),
        ({"x": "u/(s - 1)", "y": "(s - 1)/(s + 2)*x"}, 1 / (s + 2), 1),
        ({"e": "u - y", "y": "(s + 2)/(s + 1)*e"}, (s + 2) / (2 * s + 3), 1),
        # A pure derivative, in a whole that is proper.
        ({"c": "(4 + 2*s)*(u - y)", "y": "c/(s^2 + s)"}, (2 * s + 4) / (s**2 + 3 * s + 4), 2),
        ({"x": "u/s^2", "y": "s*x"}, 1 / s, 1),
        ({"y": "u/(1e-5*s + 1)/(1e3*s + 1)"}, 1 / (1e-5 * s + 1) / (1e3 * s + 1), 2),
    ],
)
def test_the_assembled_diagram_is_minimal_and_discretized_as_a_whole(equations, expected, order):
    model = model_of(diagram(equations, sample_time=0.1))
    assert len(model.plant.states) == order
    np.testing.assert_allclose(respond(model, WAVE)[:, 0], held(expected, 0.1), 1e-8, 1e-12)


@pytest.mark.parametrize(
    ("equations", "above", "below", "order"),
    [
        ({"y": "0.5*z^-1/(1 - 0.8*z^-1)*u"}, [0, 0.5], [1, -0.8], 1),
        ({"y": "0.8*y[k-1] + 0.5*u[k-1]"}, [0, 0.5], [1, -0.8], 1),
        ({"x": "u/(z - 0.8)", "y": "z*x"}, [1], [1, -0.8], 1),
        ({"y": "z^-12/(1 - 0.8/z)*u"}, [0] * 12 + [1], [1, -0.8], 1),
        ({"y": "u - 0.5*y[k-4]"}, [1], [1, 0, 0, 0, 0.5], 4),
        ({"y": "3*u"}, [3], [1], 0),
    ],
)
def test_diagrams_in_z(equations, above, below, order):
    model = model_of(diagram(equations))
    assert len(model.plant.states) == order
    expected = signal.lfilter(above, below, WAVE)
    np.testing.assert_allclose(respond(model, WAVE)[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize(("delay", "period"), [(0.25, 0.1), (0.03, 0.1), (0.3, 0.1), (0.07, 0.01)])
def test_dead_time_is_exact_for_inputs_and_faults(delay, period):
    faults = {"stuck": {"input": "u"}}
    model = model_of(
        diagram({"y": f"exp(-{delay}*s)/(s + 1)*u"}, sample_time=period, faults=faults)
    )
    expected = lag_step(period * np.arange(40) - delay)
    np.testing.assert_allclose(respond(model, STEP)[:, 0], expected, atol=1e-14)
    np.testing.assert_allclose(respond(model, 0 * STEP, stuck=STEP)[:, 0], expected, atol=1e-14)


@pytest.mark.parametrize(("delay", "period", "samples"), [(0.3, 0.1, 3), (0.07, 0.01, 7)])
def test_a_whole_dead_time_is_not_rounded_up(delay, period, samples):
    model = model_of(diagram({"y": f"exp(-{delay}*s)*u"}, sample_time=period))
    assert list(respond(model, WAVE)[:, 0]) == [*[0] * samples, *WAVE[:-samples]]


def test_dead_time_between_blocks_and_after_a_loop_is_exact():
    equations = {"x": "(u - x)/s", "y": "exp(-0.25*s)*x + 2*exp(-1.53*s)*exp(-0.1*s)*x"}
    model = model_of(diagram(equations, ("y", "x"), sample_time=0.1))
    time = 0.1 * np.arange(40)
    expected = [lag_step(time - 0.25) + 2 * lag_step(time - 1.63), lag_step(time)]
    np.testing.assert_allclose(respond(model, STEP).T, expected, atol=1e-12)
    assert not any("Pade" in note for note in model.plant.notes)


def test_an_integrator_seen_early_and_late_is_one_integrator():
    model = model_of(diagram({"x": "u/s", "y": "exp(-1.25*s)*x"}, ("y", "x"), sample_time=0.1))
    poles = np.linalg.eigvals(model.advance(*typical_point(model.plant)).states)
    assert np.sum(np.abs(poles - 1) < 1e-6) == 1
    expected = np.maximum(0.1 * np.arange(40) - 1.25, 0)
    np.testing.assert_allclose(respond(model, STEP)[:, 0], expected, atol=1e-11)


@pytest.mark.parametrize(
    "equations",
    [
        {"y": "exp(-0.3*s)/(s + 1)*(u - y)"},
        {"y": "exp(-0.3*s)/(s + 1 + exp(-0.3*s))*u"},
    ],
)
def test_dead_time_in_a_loop_is_approximated_and_reported(equations):
    model = model_of(diagram(equations, sample_time=0.1))
    assert any("0.3 s in 'y'" in note and "Pade" in note for note in model.plant.notes)
    fine = np.zeros(40_000)
    for k in range(3000, len(fine) - 1):
        fine[k + 1] = fine[k] + 1e-4 * (1 - fine[k - 3000] - fine[k])
    np.testing.assert_allclose(respond(model, STEP)[:, 0], fine[::1000], atol=0.012)


@pytest.mark.parametrize("delay", [600, 600.4])
def test_a_long_dead_time_on_an_input_costs_no_states(delay):
    model = model_of(diagram({"y": f"exp(-{delay}*s)/(100*s + 1)*u"}, sample_time=1))
    assert len(model.plant.states) == 1


def test_a_shared_denominator_of_high_order_is_realized_once():
    poles = 0.9 * np.exp(1j * np.linspace(0.2, 2.9, 9))
    factors = "".join(f"/(1 - ({2 * p.real})/z + 0.81/z^2)" for p in poles) + "/(1 - 1/z)"
    equations = {"a": f"(1 + 0.3/z){factors}*u", "b": f"(1 - 0.6/z){factors}*w", "y": "a + b"}
    model = model_of(diagram(equations, noise={"sources": {"w": {"std": 1}}}))
    assert len(model.plant.states) == 19
    expected = signal.lfilter([1, 0.3], np.poly([1, *poles, *poles.conj()]).real, WAVE)
    np.testing.assert_allclose(respond(model, WAVE)[:, 0], expected, atol=1e-8)


@pytest.mark.parametrize("form", ["({B}*u + {C}*w)/{A}", "{B}/{A}*u + {C}/{A}*w", "past"])
def test_an_armax_model_of_order_30_has_30_states_however_it_is_written(form):
    random = np.random.default_rng(2)
    poles = random.uniform(0.5, 0.95, 14) * np.exp(1j * np.linspace(0.2, 3, 14))
    a = np.poly([*poles, *poles.conj()]).real
    b, c = random.standard_normal(31), random.standard_normal(20)

    def text(coefficients, term, first=0):
        terms = (f"({x})*{term.format(i)}" for i, x in enumerate(coefficients, first))
        return f"({' + '.join(terms)})"

    line = form.format(A=text(a, "z^-{}"), B=text(b, "z^-{}"), C=text(c, "z^-{}"))
    if form == "past":
        line = " + ".join([text(-a[1:], "y[k-{}]", 1), text(b, "u[k-{}]"), text(c, "w[k-{}]")])
    model = model_of(diagram({"y": line}, noise={"sources": {"w": {"std": 1}}}))
    assert len(model.plant.states) == 30
    expected = signal.lfilter(b, a, WAVE) + signal.lfilter(c, a, STEP)
    np.testing.assert_allclose(respond(model, WAVE, w=STEP)[:, 0], expected, atol=1e-9)


def test_every_site_of_a_fault_and_offsets():
    faults = {
        "weak": {"input": "u", "effect": "gain"},
        "leak": {"state": "x"},
        "worn": {"parameter": "g", "effect": "gain"},
        "scale": {"output": "y", "effect": "gain"},
    }
    equations = {"x": "g*u/(z - 0.5)", "y": "x/(z - 0.2) + 7"}
    model = model_of(diagram(equations, faults=faults, parameters={"g": 2}))
    sizes = {"weak": 0.5 * STEP, "leak": 3 * STEP, "worn": -0.1 * STEP, "scale": 0.2 * STEP}
    x = signal.lfilter([0, 1], [1, -0.5], 2 * 0.9 * 1.5 * WAVE) + 3
    expected = 1.2 * (signal.lfilter([0, 1], [1, -0.2], x) + 7)
    np.testing.assert_allclose(respond(model, WAVE, **sizes)[:, 0], expected, atol=1e-12)


def test_a_measurement_that_is_fed_back_carries_its_fault():
    source = diagram({"x": "0.5*(u - y)/(z - 1)"})
    source["model"]["outputs"] = {"y": "x"}
    response = respond(model_of(source), 0 * STEP, bias=STEP)[:, 0]
    np.testing.assert_allclose(response, 0.5 ** np.arange(40), atol=1e-12)


@pytest.mark.parametrize(
    ("initial", "first"), [({"u": 2}, 10.0), ({"u": 2, "y": 10}, 10.0), ({"y": 5}, 4.0)]
)
def test_a_scenario_starts_from_its_past_values(initial, first):
    scenarios = {"run": {"samples": 3, "initial": initial}}
    noise = {"measurement": {"y": {"std": 1e-9}}}
    spec = fdigen.load(diagram({"y": "u/(z - 0.8)"}, scenarios=scenarios, noise=noise))
    assert Simulation(spec, spec.scenarios["run"]).run(3)[0, 1] == pytest.approx(first)


def test_a_line_that_no_output_uses_is_reported():
    notes = model_of(diagram({"y": "u/z", "spare": "2*y"})).plant.notes
    assert "No output depends on 'spare'." in notes


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ({"y": "(s^2 + 1)/(s + 1)*u"}, r"equations\.y: .*'y' is improper.*differentiate 'u'"),
        ({"x": "z^2*u", "y": "x/(z - 0.5)"}, r"equations\.x: .*'x' is improper.*future of 'u'"),
        ({"y": "u + s/(s + 1)*y"}, "'y' is improper"),
        ({"x": "y + u", "y": "x"}, "algebraic loop through '[xy]' and '[xy]' has no unique"),
        ({"x": "(s + 1)*y + u", "y": "x/(s + 1)"}, "algebraic loop"),
        ({"y": "y"}, "algebraic loop through 'y'"),
        ({"x": "u/z", "y": "x*u"}, r"equations\.y: .*linear.*'u' and 'x'"),
        ({"y": "u^2/z"}, "linear"),
        ({"y": "abs(u)/z"}, "linear"),
        ({"y": "sin(t)/(s + 1) + u"}, "time"),
        ({"x": "u/(s + 1)", "y": "x/z"}, "'y' uses z .* 'x' uses s"),
        ({"y": "exp(0.2*s)*u"}, "future"),
        ({"y": "exp(-s^2)*u"}, "constant T"),
        ({"y": "exp(-1e9*s)*u"}, "limit of 1000 samples"),
        ({"y": "z^-1.5*u"}, "whole number"),
        ({"y": "sin(s)*u"}, "ratios of polynomials"),
        ({"y": "u/(s + 1)^900"}, "limit of 200 states"),
        ({"y": "u/(s - 1e9)"}, "overflows"),
        ({"y": "u/((s + 1)^2 - s^2 - 2*s - 1)"}, "division by zero"),
    ],
)
def test_what_cannot_be_realized_is_named(equations, words):
    with pytest.raises(fdigen.SpecError, match=words):
        model_of(diagram(equations, sample_time=0.1))


def test_a_fault_in_a_pole_names_a_kind_that_can_have_one():
    source = diagram({"y": "u/(z - a)"}, parameters={"a": 0.5}, faults={"f": {"parameter": "a"}})
    with pytest.raises(fdigen.SpecError, match=r"depend on 'f'.*'difference'"):
        model_of(source)
