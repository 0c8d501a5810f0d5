"""Block diagrams for tests, and their responses worked out without fdigen."""

import numpy as np

import fdigen
from fdigen.model.build import detector_model
from fdigen.model.plant import signal_lags
from fdigen.model.typical import typical_point
from fdigen.spec.symbols import signal


def diagram(equations, outputs=("y",), **rest):
    """A spec with the input u, measurement noise, and a fault on the first sensor."""
    return {
        "inputs": ["u"],
        "model": {"kind": "transfer", "equations": equations, "outputs": list(outputs)},
        "noise": {"measurement": {name: {"std": 0.1} for name in outputs}},
        "faults": {"bias": {"output": outputs[0]}},
    } | rest


def model_of(source):
    return detector_model(fdigen.load(source))


def respond(model, inputs, **drivers):
    """The outputs from rest, with no noise. `drivers` are series for faults or sources."""
    state, values = typical_point(model.plant)
    depth, rows = signal_lags(*model.plant.expressions).get("u", 0), []
    symbols = {symbol.name: symbol for symbol in model.plant.drivers}
    for k in range(len(inputs)):
        values |= {
            signal("u", lag): inputs[k - lag] * (k >= lag) for lag in range(min(depth, k) + 1)
        }
        values |= {signal("u", lag): 0.0 for lag in range(k + 1, depth + 1)}
        values |= {symbols[name]: series[k] for name, series in drivers.items()}
        rows.append(model.measure(state, values).value)
        state = model.next_state(state, values)
    return np.array(rows, dtype=float)


def random_diagram(seed, order, outputs=1):
    """Second-order blocks in series, parallel and feedback, with the true noise spectrum."""
    random = np.random.default_rng(seed)
    count, sources = order // 2, outputs + 2
    above, below = [], []
    for _ in range(count):
        pole = random.uniform(0.2, 0.95) * np.exp(1j * random.uniform(0.1, 3.0))
        below.append(np.poly([pole, pole.conjugate()]).real)
        above.append(random.standard_normal(3))
        circle = np.exp(1j * np.linspace(0, np.pi, 500))
        above[-1] /= np.abs(np.polyval(above[-1], circle) / np.polyval(below[-1], circle)).max()
    # Each row of links sums to under 1 and no block amplifies, so the loops are stable.
    links = 0.7 * np.eye(count, k=-1)
    for i in range(count):
        links[i, random.integers(count)] += random.uniform(-0.25, 0.25)
    feeds = random.standard_normal((count, sources))
    views = random.standard_normal((outputs, count))

    def text(weights, stem):
        return " + ".join(f"({float(w)!r})*{stem}{i}" for i, w in enumerate(weights) if w)

    def polynomial(c):
        return "({!r} + ({!r})*z^-1 + ({!r})*z^-2)".format(*map(float, c))

    equations = {
        f"x{i}": f"{polynomial(above[i])}/{polynomial(below[i])}"
        f"*({text(links[i], 'x')} + {text(feeds[i], 'a')}{' + u' * (i == 0)})"
        for i in range(count)
    } | {f"y{i}": text(views[i], "x") for i in range(outputs)}
    noise = {"sources": {f"a{i}": {"std": 1} for i in range(sources)}}

    def spectrum(z):
        blocks = np.diag(
            [np.polyval(n, z) / np.polyval(d, z) for n, d in zip(above, below, strict=True)]
        )
        shaping = views @ np.linalg.solve(np.eye(count) - blocks @ links, blocks @ feeds)
        return shaping @ shaping.conj().T

    names = [f"y{i}" for i in range(outputs)]
    detector = {"method": "whitening", "window": 8, "threshold": 30}
    return diagram(equations, names, noise=noise, detector=detector), spectrum
