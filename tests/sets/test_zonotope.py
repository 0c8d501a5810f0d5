"""Order reduction and interval hull: against support functions, and the emitted twin."""

import numpy as np
import pytest

from fdigen.design.sets import zonotope
from fdigen.emit.sets.zonotope import add_oblique_zonotope, add_zonotope
from fdigen.emit.source import Source

SHAPES = [(1, 1, 2), (2, 2, 2), (2, 6, 3), (4, 9, 5)]


def random_generators(random, size, columns):
    generators = random.normal(size=(size, columns)) * 10.0 ** random.integers(-2, 2, columns)
    generators[:, -1] = -generators[:, 0]
    return generators * (random.random(columns) < random.choice([0.4, 1.0]))


def loaded(source, emitted):
    """The emitted functions, a buffer, and a view of the generators in it."""
    names = {f"_{f.name.upper()}": f.offset for f in source.layout.fields.values()}
    names |= {"np": np, "_jit": lambda function: function}
    exec(source.text(), names)
    s, field = np.zeros(source.layout.size), emitted.generators
    return names, s, s[field.offset : field.offset + field.size].reshape(field.shape)


@pytest.mark.parametrize("ranking", ["length", "slant"])
@pytest.mark.parametrize(("size", "limit", "spare"), SHAPES)
def test_reduction_holds_the_set_and_is_emitted_alike(size, limit, spare, ranking):
    random, source = np.random.default_rng(0), Source()
    weights = random.uniform(0.1, 10, size)
    add_zonotope(source, "other", 3, 4, 1)
    emitted = add_zonotope(source, "set", size, limit, spare, weights, ranking)
    names, s, stored = loaded(source, emitted)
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


@pytest.mark.parametrize(("size", "limit", "spare"), SHAPES)
def test_oblique_reduction_holds_the_set_in_any_units(size, limit, spare):
    random, source = np.random.default_rng(0), Source()
    names, s, stored = loaded(source, add_oblique_zonotope(source, "set", size, limit, spare))
    for turn in range(40):
        before = random_generators(random, size, limit + spare)
        if turn % 3 == 0:
            before[-1] = 0.3 * before[0]
        after, units = zonotope.reduced_obliquely(before, limit), 1e5 ** np.arange(size)[:, None]
        directions = random.normal(size=(50, size))
        assert np.all(np.abs(directions @ after).sum(1) > np.abs(directions @ before).sum(1) - 1e-9)
        stored[:] = units * before
        names["_reduce_set_obliquely"](s)
        np.testing.assert_allclose(stored / units, zonotope.padded(after, limit + spare), atol=1e-9)


def test_oblique_reduction_keeps_a_thin_set_thin():
    generators = np.array([[1.0, 0.9, 0.8, 0.7, 0.01], [1.0, 0.9, 0.8, 0.7, -0.01]])
    across = np.array([1.0, -1.0])
    assert np.abs(across @ zonotope.reduced(generators, 3)).sum() > 4
    assert np.abs(across @ zonotope.reduced_obliquely(generators, 3)).sum() == pytest.approx(0.02)
