"""A saved state stays valid while the model means the same, and no longer."""

import pytest

from fdigen.spec.fingerprint import model_fingerprint
from fdigen.spec.load import load
from tests.plants import TANK, plant, saved

FLOW = "b*q_in - a*h"
ON_A = ("{state: h}", "{parameter: a}")


@pytest.fixture
def fingerprint(tmp_path):
    return lambda *changes: model_fingerprint(load(saved(tmp_path, TANK, *changes)))


@pytest.mark.parametrize(
    "changes",
    [
        ("# outlet", "# drain"),
        ("name: tank", "fdigen: 1\nname: other\ndescription: A tank."),
        ("a: 0.4   # outlet\n  b: 1.5", "b: 15e-1\n  a: 2/5\n  spare: 3"),
        ("b: 1.5", "b: 0.1*3*5"),
        ("b: 1.5", "b: 3*dt"),
        (FLOW, "-h*0.4 + q_in*1.50"),
        (FLOW, "a*(3.75*q_in - h)"),
        (FLOW, "flow - a*h", "inputs:", "let: {flow: b*q_in}\ninputs:"),
        ("y: {std: 0.05}", "y: {variance: 2.5e-3}"),
        ("y: {std: 0.05}", "[[0.0025]]"),
        ("{state: h}", "{state: h, effect: bias, profile: 1}"),
        ("window: 5", "{window: 5.0, threshold: 30, method: glr, isolation: single, confirm: 1}"),
        ("window: 5", "{window: 5, false_alarm_rate: 1e-3, threshold_from: healthy}"),
        (": ode", ": ode\n  linearize: estimate"),
        ("samples: 30", "samples: 99"),
    ],
)
def test_the_same_meaning(fingerprint, changes):
    assert fingerprint(*changes) == fingerprint()


def test_a_faulty_parameter_may_be_renamed(fingerprint):
    renamed = ("{state: h}", "{parameter: c}", "a: 0.4", "c: 0.4", "a*h", "c*h")
    assert fingerprint(*renamed) == fingerprint(*ON_A)


def test_a_let_name_may_be_written_out():
    named = plant({"x": "q*x^n/sqrt(n)"}, let={"q": "2*(x + u)"}, parameters={"n": 4})
    assert model_fingerprint(load(named)) == model_fingerprint(load(plant({"x": "x^4*(u + x)"})))


def test_other_meanings_all_differ(fingerprint):
    others = [
        (),
        ("0.4", "0.4000000001"),
        ("sample_time: 0.5", "sample_time: 1"),
        (": ode", ": difference"),
        (": ode", ": ode\n  discretization: {method: euler}"),
        (": ode", ": ode\n  discretization: {method: euler, substeps: 2}"),
        (": ode", ": ode\n  linearize: trajectory"),
        (": ode", ": ode\n  linearize: {at: {h: 1}}"),
        (": ode", ": ode\n  linearize: {at: {h: 2}}"),
        *((FLOW, flow) for flow in ("b*q_in + a*h", "b*q_in[k-1] - a*h", "b*q_in - a*h^2")),
        *((FLOW, flow) for flow in ("min(h, q_in)", "max(h, q_in)", "h/q_in", "q_in/h", "h^q_in")),
        *((FLOW, flow) for flow in ("h*(h + q_in)", "h*(h - q_in)", "h*(q_in - h)", "h < q_in")),
        *((FLOW, f"{FLOW} + (h > {level})") for level in (1e6, 2e6)),
        ("q_in", "u"),
        ("initial: 1", "initial: 2"),
        ("y: {std: 0.05}", "y: {std: 0.06}"),
        ("y: {std: 0.05}", "y: {bound: 0.05}"),
        ("y: {std: 0.05}", "y: {bound: 0.05, center: 1}"),
        ("h: {std: 0.01}", "h: {density: 1e-4}"),
        ON_A,
        (*ON_A, "0.4", "0.5"),
        ("{state: h}", "{parameter: b}"),
        ("{state: h}", "{parameter: a, effect: gain}"),
        ("{state: h}", "{state: h, profile: ramp}"),
        ("{state: h}", "{state: h, profile: arbitrary}"),
        ("leak", "hole"),
        ("window: 5", "window: 6"),
        ("window: 5", "{window: 5, isolation: minmax}"),
        ("window: 5", "{window: 5, method: kitanidis}"),
        ("window: 5", "{window: 5, onset: 0}"),
        ("window: 5", "{window: 5, after_alarm: track}"),
    ]
    assert len({fingerprint(*changes) for changes in others}) == len(others)


def test_it_never_changes_between_releases(fingerprint):
    nonlinear = "b*clip(q_in[k-1], 0, 2)*(1 + t) - a*sqrt(h) if h > 0 else exp(-h)/(2 + h^2)"
    assert (fingerprint(), fingerprint(FLOW, nonlinear, *ON_A)) == (
        "cbcba6086c9d9b5a",
        "df8c98b169425c3d",
    )
