"""A warm batch must give what the evaluator gives, to the bit."""

import numpy as np
import sympy as sp

from fdigen.scalar.program import Node, Program
from fdigen.spec.evaluate import WARM, Batch, Evaluator
from fdigen.spec.functions import ELEMENTARY, Less, Power, Where, interpolate

X, Y = sp.symbols("x y")
TABLE = interpolate(X, [sp.Float(i) for i in range(-3, 4)], [sp.Float(i**3) for i in range(7)])
EXPRESSIONS = [
    sp.S.One, X, 0.3 * X * Y / (1 + X) ** 2 - 1 / Y, Power(X, 0.5) + ELEMENTARY["exp"](400 * Y),
    Where(Less(X, Y), X**3, ELEMENTARY["log"](X)), TABLE, TABLE.diff(X),
]  # fmt: skip


def test_a_warm_batch_agrees_with_the_evaluator():
    batch, points = Batch(EXPRESSIONS), np.random.default_rng(0).uniform(-4, 4, (5 * WARM, 2))
    for x, y in [*points.tolist(), (-1.0, 0.0), (np.nan, 1.0), (np.inf, -np.inf)]:
        expected = list(map(Evaluator({X: x, Y: y}), EXPRESSIONS))
        np.testing.assert_array_equal(batch(Evaluator({X: x, Y: y})), expected)
    traced = batch(Evaluator({X: Program("f", "").argument("x"), Y: 1.0}))
    assert all(isinstance(value, Node) for value in traced[1:])
