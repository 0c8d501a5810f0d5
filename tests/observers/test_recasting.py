"""Disturbances that an observer decouples only after the plant is rewritten, and settling."""

import numpy as np
import pytest

from tests.c.native import native
from tests.observers.cases import designed

NOISE = 0.01


def spec(A, C, Bd, Dd, Bf, method, prior=True, **detector):
    spread = "std" if method == "uio" else "bound"
    states, outputs = [f"x{i}" for i in range(len(A))], [f"y{i}" for i in range(len(C))]
    model = {"kind": "state_space", "time": "discrete", "outputs": outputs}
    model["states"] = {name: {"initial": 0, spread: 1} for name in states} if prior else states
    model |= {"A": A, "C": C, "Bf": Bf} | ({"Bd": Bd, "Dd": Dd} if Bd.size else {})
    return {
        "model": model,
        "disturbances": {f"d{i}": {} for i in range(Bd.shape[1])},
        "noise": {
            "measurement": {name: {spread: NOISE} for name in outputs},
            "process": {name: {spread: NOISE / 100} for name in states},
        },
        "faults": {f"f{i}": {"profile": "arbitrary"} for i in range(Bf.shape[1])},
        "detector": {"method": method, **detector},
    }


def recording(A, C, Bd, Dd, Bf, loads, faults):
    random, x, rows = np.random.default_rng(0), np.zeros(len(A)), []
    for d, f in zip(loads, faults, strict=True):
        rows.append(C @ x + Dd @ d + NOISE * random.uniform(-1, 1, len(C)))
        x = A @ x + Bd @ d + Bf @ f
    return np.array(rows)


def load_in_an_output():
    A, C = np.array([[0.8, 0.1], [0.0, 0.7]]), np.array([[1.0, 1.0], [0.0, 0.5]])
    return A, C, np.array([[0.3], [0.0]]), np.array([[0.0], [1.0]]), np.array([[0.0], [1.0]])


def hidden_state(mixing=0.0):
    A = np.array([[0.8, 0.1, 0.0], [0.0, 0.7, 0.0], [0.2, 0.0, 0.9]])
    T = np.eye(3) + mixing * np.random.default_rng(1).uniform(-1, 1, (3, 3))
    Bd, Bf = np.array([[1.0, 0], [0, 0], [0.5, 1]]), np.array([[0.0], [1], [0]])
    inverse = np.linalg.inv(T)
    return T @ A @ inverse, np.eye(2, 3) @ inverse, T @ Bd, np.zeros((2, 2)), T @ Bf


@pytest.mark.parametrize("method", ["uio", "suio"])
@pytest.mark.parametrize("plant", [load_in_an_output(), hidden_state(), hidden_state(0.4)])
def test_the_observer_is_blind_to_the_load_and_sees_the_fault(plant, method):
    design = designed(spec(*plant, method))
    module, loads = native(design), np.random.default_rng(2).normal(size=(120, plant[2].shape[1]))
    faults = 2 * design.sizes["f0"] * (np.arange(120) >= 100)[:, None]
    calm, loaded = (
        module.Detector().run(recording(*plant, size * loads, faults)) for size in (0, 100)
    )
    np.testing.assert_allclose(loaded.statistic, calm.statistic, rtol=1e-5, atol=1e-5)
    assert not loaded.alarm[:100].any() and loaded.alarm[100:].any()
    assert any("reads disturbances" in note or "leaves out" in note for note in design.notes)


def test_an_observer_that_is_still_settling_names_no_fault():
    A = np.eye(4) + 0.1 * (np.eye(4, k=1) + np.eye(4, k=-1) - np.diag([1, 2, 2, 2]))
    Bf = 0.1 * np.array([[1.0, 0, 0], [0, 0, 0], [0, 0, -1], [0, 1, 1]])
    plant = A, np.eye(4)[[0, 2, 3]], np.zeros((4, 0)), np.zeros((3, 0)), Bf
    design = designed(spec(*plant, "uio", prior=False, isolation="bank"))
    module, named = native(design), {}
    for onset, sizes in ((200, (2, 2, 0)), (design.first_onset, (0, 0, 2))):
        faults = np.outer(np.arange(onset + 60) >= onset, sizes)
        result = module.Detector().run(recording(*plant, np.zeros((len(faults), 0)), faults))
        assert result.alarm[onset + 10 :].all()
        named[sizes] = set(result.fault) - {None}
    assert named == {(2, 2, 0): set(), (0, 0, 2): {"f2"}}
