"""A traced and printed program computes what the same code does on floats."""

import random

import numpy as np
import pytest

from fdigen.emit.native import executed
from fdigen.emit.source import Source
from fdigen.scalar import matrix, ops
from fdigen.scalar.program import Program
from fdigen.scalar.space import Space
from tests.plants import at_sample, model_of, plant

pytestmark = pytest.mark.numba


def printed(function, point, looped=False):
    """Traces `function(entries, space)`, prints it, and runs the text at `point`."""
    source, program = Source(), Program("_traced", "Under test.")
    given = source.layout.add("given", len(point), "scratch", "")
    result = function(
        given.load(program, "given", list("abcdefghijklmnopqrst")), source.space(program, looped)
    )
    answer = source.layout.add("answer", len(result), "scratch", "")
    answer.store(program, result)
    source.function(program)
    names = vars(executed("traced", source.standalone("Under test."), lambda **_: lambda f: f))
    buffer = np.zeros(source.layout.size)
    # Twice, since scratch that is taken to be zero must stay so.
    for start in (np.flip(point), point):
        buffer[: len(point)] = start
        with np.errstate(all="ignore"):
            names["_traced"](names["_state"](buffer))
    return buffer[answer.offset : answer.offset + answer.size]


def assert_same(function, point, looped=False):
    expected = np.array(function(np.array(point), Space()), dtype=float)
    np.testing.assert_allclose(printed(function, point, looped), expected, rtol=1e-9, atol=1e-12)


OPERATIONS = [
    lambda a, b, c: a + b,
    lambda a, b, c: a - b,
    lambda a, b, c: a - (b - c),
    lambda a, b, c: a * b,
    lambda a, b, c: -a,
    lambda a, b, c: ops.divide(a, b * b + 0.5),
    lambda a, b, c: ops.select(ops.less(a, b + 0.0123), c, a),
    lambda a, b, c: ops.select(ops.all_of([ops.less(a, 0.77), ops.at_most(-0.33, b)]), b, c),
    lambda a, b, c: ops.minimum(a, ops.maximum(b, c)),
    lambda a, b, c: ops.power(ops.call("sin", a), 3.0) * ops.power(b * b + 1, -1.5),
    lambda a, b, c: ops.call("tanh", a),
    lambda a, b, c: ops.look_up(a, [-1.0, 0.0, 2.0], [1.0, -1.0, 3.0])[0],
]


@pytest.mark.parametrize("seed", range(20))
def test_random_programs(seed):
    def compute(entries, _):
        draw, pool = random.Random(seed), [*entries, 0.0, 1.0, -1.0, -2.5]
        for _ in range(80):
            pool.append(draw.choice(OPERATIONS)(*draw.choices(pool, k=3)))
        return pool[-15:]

    assert_same(compute, np.random.default_rng(seed).normal(size=5))


def test_a_loop_that_swaps_its_variables_and_leaves_early():
    def compute(entries, space):
        def body(turn, carried):
            a, b, total, fixed = carried
            return [b, a + b, total + a * turn, fixed], ops.less(20.0, a)

        return ops.repeat(30, body, [*entries, 0.0, 2.0], space.program, "turn")

    assert_same(compute, [1.0, 1.5])


@pytest.mark.parametrize("looped", [False, True])
def test_solving_needs_its_pivots(looped):
    left = np.random.default_rng(0).normal(size=(4, 4)) * (1 - np.eye(4))

    def solve(entries, space):
        return space.entries(space.solve(entries.reshape(4, 4), np.eye(4))).ravel()

    np.testing.assert_allclose(printed(solve, left.ravel(), looped), np.linalg.inv(left).ravel())


@pytest.mark.parametrize("rows", [1, 3, 4, 6, 9])
@pytest.mark.parametrize("inner", [1, 4, 7])
def test_looped_products_of_any_size_pass_over_zeros(rows, inner):
    random = np.random.default_rng(rows)
    left = random.normal(size=(rows, inner)) * (random.random((rows, inner)) < 0.6)
    point = random.normal(size=2 * inner)

    def product(entries, space):
        return space.entries(space.hold(left) @ entries.reshape(inner, 2)).ravel()

    np.testing.assert_allclose(printed(product, point, True), (left @ point.reshape(-1, 2)).ravel())


@pytest.mark.parametrize("looped", [False, True])
def test_orthogonalizing_conditions_a_covariance(looped):
    rows, weights = np.random.default_rng(0).normal(size=(4, 5)), np.arange(1.0, 6.0)

    def remainder(entries, space):
        return space.entries(space.orthogonalize([[entries.reshape(4, 5)]], weights, 2)[2]).ravel()

    rest, whole = printed(remainder, rows.ravel(), looped).reshape(2, 5), rows * weights @ rows.T
    expected = whole[2:, 2:] - whole[2:, :2] @ np.linalg.solve(whole[:2, :2], whole[:2, 2:])
    np.testing.assert_allclose(rest * weights @ rest.T, expected)


@pytest.mark.parametrize("looped", [False, True])
@pytest.mark.parametrize("substeps", [1, 3])
@pytest.mark.parametrize("method", ["euler", "rk4", "tustin", "sdirk"])
def test_a_models_step_and_jacobians(method, substeps, looped):
    document = plant(
        {"a": "b*g + sin(t)", "b": "u - a*abs(b) - sqrt(c)", "c": "1"},
        model={"discretization": {"method": method, "substeps": substeps}},
        unknowns={"g": {"initial": 1, "std": 1, "drift": 0.1}},
        noise={"process": {"b": {"density": 1}}},
        faults={"f": {"input": "u", "effect": "gain"}},
    )
    model = model_of(document)

    def advance(entries, space):
        value, *slopes = model.advance(entries[:4], at_sample(3, u=entries[4]), space)
        return matrix.array([*value, *(v for m in slopes for v in space.entries(m).flat)])

    assert_same(advance, [0.3, -0.8, 1.2, 0.9, 2.0], looped)
