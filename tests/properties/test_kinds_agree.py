"""One random linear plant, written as each kind, against the papers' equations on its matrices.

Nothing of fdigen's takes part in the expected values: SciPy discretizes, and `textbook` filters.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from tests.kalman import textbook
from tests.support import interpreted

PERIOD, WINDOW = 0.25, 6
STATES, OUTPUTS, FAULTS = ["x0", "x1", "x2"], ["y0", "y1"], ["f0", "f1"]


def plant(seed, unknown):
    """The continuous [A, B, Bf, Bd], and the sampled model."""
    model = textbook.Model.random(seed, 3, 2, 2, unknown, varying=False)
    A, B = model.F[0] - np.eye(3), np.hstack([model.G[0], model.Psi[0], model.E[0]])
    F, G, *_ = signal.cont2discrete((A, B, np.eye(3), np.zeros_like(B)), PERIOD)
    pairs = [np.array([m, 0 * m]) for m in (F, *np.hsplit(G, [1, 3]))]
    return np.hstack([A, B]), replace(
        model, **dict(zip(("F", "G", "Psi", "E"), pairs, strict=True))
    )


def sums(names, matrix, terms):
    return {
        name: " + ".join(f"{value!r}*{term}" for value, term in zip(row, terms, strict=True))
        for name, row in zip(names, matrix.tolist(), strict=True)
    }


def written_as(kind, continuous, model):
    F, G, H, Psi, Phi, E = model.at(0)
    sampled, terms = np.hstack([F, G, Psi, E]), [*STATES, "u", *FAULTS, *["d0"] * E.shape[1]]
    outputs = sums(OUTPUTS, np.hstack([H, Phi]), STATES + FAULTS)
    spec = model.spec() | {"sample_time": PERIOD, "schedule": {}}
    common = {"kind": kind, "states": spec["model"]["states"], "outputs": outputs}
    if kind == "state_space":
        matrices = zip(("A", "B", "Bf", "Bd"), np.hsplit(continuous, [3, 4, 6]), strict=True)
        written = {key: matrix for key, matrix in matrices if matrix.size}
        written |= {"time": "continuous", "outputs": OUTPUTS, "C": H, "Df": Phi}
        return spec | {"model": common | written}
    if kind != "transfer":
        equations = sums(STATES, continuous if kind == "ode" else sampled, terms)
        return spec | {"model": common | {"equations": equations}}
    sources = ["w0", "w1", "w2"]
    lines = sums(STATES, np.hstack([sampled, np.linalg.cholesky(model.Q)]), terms + sources)
    equations = {name: f"({line})/z" for name, line in lines.items()} | outputs
    return spec | {
        "model": {"kind": kind, "equations": equations, "outputs": OUTPUTS},
        "noise": {"sources": dict.fromkeys(sources, {"std": 1}), "measurement": model.R},
    }


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("method", ["glr", "whitening", "kitanidis"])
@pytest.mark.parametrize("kind", ["ode", "difference", "state_space", "transfer"])
def test_every_kind_gives_the_textbooks_statistic(kind, method, seed):
    continuous, model = plant(seed, unknown=int(method == "kitanidis"))
    rows = model.simulate(seed, 160, onset=150, sizes=1.0, unknown=5.0)
    expected = textbook.glr(model, rows, WINDOW, joint=False)[0]
    spec = written_as(kind, continuous, model) | {"detector": {"method": method, "window": WINDOW}}
    found = interpreted(spec).Detector().run(np.delete(rows, 1, axis=1)).statistic
    # A diagram has no prior, so its filter agrees once both have forgotten their start.
    compared = slice(130 if kind == "transfer" else 0, None)
    np.testing.assert_allclose(found[compared], expected[compared], rtol=1e-6, atol=1e-9)
