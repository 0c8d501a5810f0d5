"""python-control and SciPy systems in a spec."""

import control
import numpy as np
import pytest
from scipy import signal

import fdigen
from tests.model.diagrams import diagram, model_of, respond

WAVE = np.random.default_rng(1).standard_normal(30)
PLANT = control.tf([2, 1], [1, 2, 5, 1])
SAMPLED = control.c2d(PLANT, 0.1)
EXPECTED = control.forced_response(SAMPLED, U=WAVE).outputs
SCIPY = signal.lti([2, 1], [1, 2, 5, 1])
SYSTEMS = [
    *(PLANT, control.ss(PLANT), SAMPLED, control.ss(SAMPLED)),
    *(SCIPY, SCIPY.to_ss(), SCIPY.to_zpk(), SCIPY.to_ss().to_discrete(0.1)),
    signal.dlti(SAMPLED.num[0][0], SAMPLED.den[0][0], dt=0.1),
]


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_system_is_a_model_a_line_or_a_block(system):
    period = {} if system.dt else {"sample_time": 0.1}
    for source in (
        diagram({}, model=system),
        diagram({"y": system}),
        diagram({"y": "G*u"}, let={"G": system}),
        diagram({"y": "G*u"}, parameters={"G": system}),
    ):
        model = model_of(source | period)
        assert model.plant.spec.sample_time == 0.1
        np.testing.assert_allclose(respond(model, WAVE)[:, 0], EXPECTED, atol=1e-10)


@pytest.mark.parametrize("form", [control.ss, control.tf])
def test_labels_say_which_input_is_which(form):
    labels = {"inputs": ["w", "leak", "u"], "outputs": ["level", "flow"]}
    a, b = [[0.5, 0.1], [0, 0.8]], [[1, 0, 2], [0, 1, 3]]
    states = control.ss(a, b, np.eye(2), np.zeros((2, 3)), 1, **labels)
    source = {
        "model": form(states),
        "noise": {"sources": {"w": {"std": 1}}},
        "faults": {"leak": {}},
    }
    model = model_of(source)
    assert model.plant.spec.signals == ("u", "level", "flow")
    expected = control.forced_response(states, U=[WAVE**2, np.ones(30), WAVE]).outputs
    found = respond(model, WAVE, w=WAVE**2, leak=np.ones(30))
    np.testing.assert_allclose(found.T, expected, atol=1e-10)


def test_outputs_and_states_can_be_named():
    model = {"system": SCIPY.to_ss(), "outputs": ["y"], "states": ["a", "b", "c"]}
    assert model_of(diagram({}, model=model, sample_time=0.1)).plant.state_names == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (diagram({}, model=SAMPLED, sample_time=0.5), "0.5, but the system .* period 0.1"),
        (diagram({}, model=PLANT), "sample_time"),
        (diagram({}, model=SAMPLED, inputs=["u", "v"]), "1 unnamed input"),
        (diagram({}, model=control.tf(SAMPLED, inputs="volts")), "'volts'"),
        (diagram({}, model={"system": SAMPLED, "outputs": ["a", "b"]}), "has 1, but 2"),
        (diagram({}, model=control.frd(PLANT, [1, 2])), "cannot stand in a spec"),
        (diagram({"y": "G*u"}, let={"G": control.ss([], [], [], [[1, 2]])}), "one input"),
        (diagram({"y": "u"}, description=PLANT), "can be the 'model'"),
    ],
)
def test_a_system_that_does_not_fit_is_refused(source, words):
    with pytest.raises(fdigen.SpecError, match=words):
        fdigen.load(source)


@pytest.mark.filterwarnings("error")
def test_single_precision_numbers_are_read_quietly():
    spec = fdigen.load(diagram({"y": "g*u"}, parameters={"g": np.float32(0.5)}))
    assert list(spec.values.values()) == [0.5]
