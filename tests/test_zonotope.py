"""Order reduction and interval hull: against support functions, and the emitted twin."""

import numpy as np
import pytest

from fdigen.design import zonotope
from fdigen.emit.source import Source
from fdigen.emit.zonotope import add_zonotope

SHAPES = [(1, 1, 2), (2, 2, 2), (2, 6, 3), (4, 9, 5)]


def random_generators(random, size, columns):
    generators = random.normal(size=(size, columns)) * 10.0 ** random.integers(-2, 2, columns)
    generators[:, -1] = -generators[:, 0]
    return generators * (random.random(columns) < random.choice([0.4, 1.0]))


@pytest.mark.parametrize("ranking", ["length", "slant"])
@pytest.mark.parametrize(("size", "limit", "spare"), SHAPES)
def test_reduction_holds_the_set_and_is_emitted_alike(size, limit, spare, ranking):
    random, source = np.random.default_rng(0), Source()
    weights = random.uniform(0.1, 10, size)
    add_zonotope(source, "other", 3, 4, 1)
    emitted = add_zonotope(source, "set", size, limit, spare, weights, ranking)
    names = {f"_{f.name.upper()}": f.offset for f in source.layout.fields.values()}
    names |= {"np": np, "_jit": lambda function: function}
    exec(source.text(), names)
    s, field = np.zeros(source.layout.size), emitted.generators
    stored = s[field.offset : field.offset + field.size].reshape(field.shape)
    for _ in range(40):
        stored[:] = before = random_generators(random, size, limit + spare)
        after = zonotope.reduced(before, limit, weights, ranking)
        directions = random.normal(size=(50, size))
        slack = np.abs(directions @ after).sum(1) - np.abs(directions @ before).sum(1)
        assert slack.min() > -1e-12
        if np.count_nonzero(before.any(axis=0)) <= limit:
            assert slack.max() < 1e-12
        names[emitted.reduce](s)
        np.testing.assert_allclose(stored, zonotope.padded(after, limit + spare), rtol=1e-13)
        names[emitted.hull](s)
        np.testing.assert_allclose(s[emitted.radii.offset :][:size], np.abs(before).sum(axis=1))


def test_reduction_keeps_the_longest():
    generators = np.array([[0.1, 3.0, -0.2, 1.0], [0.2, 4.0, 0.1, 0.0]])
    np.testing.assert_allclose(zonotope.reduced(generators, 3), [[3, 1.3, 0], [4, 0, 0.3]])
