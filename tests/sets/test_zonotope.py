"""Order reduction and interval hull: against support functions, and the kernels."""

import numpy as np
import pytest

from fdigen.design.sets import zonotope
from fdigen.kernels.sets.zonotope import ObliqueZonotope, Zonotope

SHAPES = [(1, 1, 2), (2, 2, 2), (2, 6, 3), (4, 9, 5)]


def random_generators(random, size, columns):
    generators = random.normal(size=(size, columns)) * 10.0 ** random.integers(-2, 2, columns)
    generators[:, -1] = -generators[:, 0]
    return generators * (random.random(columns) < random.choice([0.4, 1.0]))


@pytest.mark.parametrize("ranking", ["length", "slant"])
@pytest.mark.parametrize(("size", "limit", "spare"), SHAPES)
def test_reduction_holds_the_set_and_the_kernel_agrees(size, limit, spare, ranking):
    random = np.random.default_rng(0)
    weights = random.uniform(0.1, 10, size)
    kernel = Zonotope(
        size=size, limit=limit, columns=limit + spare, weights=weights, by_slant=ranking == "slant"
    )
    stored = kernel.generators
    for _ in range(40):
        stored[:] = before = random_generators(random, size, limit + spare)
        after = zonotope.reduced(before, limit, weights, ranking)
        directions = random.normal(size=(50, size))
        slack = np.abs(directions @ after).sum(1) - np.abs(directions @ before).sum(1)
        assert slack.min() > -1e-12
        if np.count_nonzero(before.any(axis=0)) <= limit:
            assert slack.max() < 1e-12
        kernel.reduce()
        np.testing.assert_allclose(stored, zonotope.padded(after, limit + spare), rtol=1e-13)
        kernel.hull()
        np.testing.assert_allclose(kernel.radii, np.abs(before).sum(axis=1))


def test_reduction_keeps_the_longest():
    generators = np.array([[0.1, 3.0, -0.2, 1.0], [0.2, 4.0, 0.1, 0.0]])
    np.testing.assert_allclose(zonotope.reduced(generators, 3), [[3, 1.3, 0], [4, 0, 0.3]])


@pytest.mark.parametrize(("size", "limit", "spare"), SHAPES)
def test_oblique_reduction_holds_the_set_in_any_units(size, limit, spare):
    kernel = ObliqueZonotope(size=size, limit=limit, columns=limit + spare)
    random, stored = np.random.default_rng(0), kernel.generators
    for turn in range(40):
        before = random_generators(random, size, limit + spare)
        if turn % 3 == 0:
            before[-1] = 0.3 * before[0]
        after, units = zonotope.reduced_obliquely(before, limit), 1e5 ** np.arange(size)[:, None]
        directions = random.normal(size=(50, size))
        assert np.all(np.abs(directions @ after).sum(1) > np.abs(directions @ before).sum(1) - 1e-9)
        stored[:] = units * before
        kernel.reduce_obliquely()
        np.testing.assert_allclose(stored / units, zonotope.padded(after, limit + spare), atol=1e-9)


def test_oblique_reduction_keeps_a_thin_set_thin():
    generators = np.array([[1.0, 0.9, 0.8, 0.7, 0.01], [1.0, 0.9, 0.8, 0.7, -0.01]])
    across = np.array([1.0, -1.0])
    assert np.abs(across @ zonotope.reduced(generators, 3)).sum() > 4
    assert np.abs(across @ zonotope.reduced_obliquely(generators, 3)).sum() == pytest.approx(0.02)
