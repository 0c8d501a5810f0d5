"""Functions of scalars. Floats give floats, by IEEE rules and never raising; nodes give nodes."""

import bisect
import zlib
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from fdigen.kernels.verdict import NEGLIGIBLE
from fdigen.scalar.program import Assign, Node, Program, Scalar

# Each name is NumPy's, and has a twin in C's math library.
ELEMENTARY = (
    *("sqrt", "cbrt", "exp", "expm1", "log", "log1p", "log2", "log10", "power"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "hypot"),
    *("arcsin", "arccos", "arctan", "arctan2", "arcsinh", "arccosh", "arctanh"),
    *("abs", "sign", "floor", "ceil", "rint"),
)


def program_of(values: Iterable[Any]) -> Program | None:
    return next((value.program for value in values if isinstance(value, Node)), None)


def is_zero(value: Scalar) -> bool:
    """Whether the value is known at build time to be zero."""
    return not isinstance(value, Node) and value == 0


def named(value: Scalar, name: str) -> Scalar:
    if isinstance(value, Node) and value.name is None:
        value.name = name
    return value


def _apply(op: str, compute: Callable[..., Any], *args: Scalar) -> Scalar:
    program = program_of(args)
    if program is not None:
        return program.apply(op, *(a if isinstance(a, Node) else float(a) for a in args))
    with np.errstate(all="ignore"):
        return float(compute(*args))


def call(function: str, *args: Scalar) -> Scalar:
    """One of the `ELEMENTARY` functions."""
    return _apply(function, getattr(np, function), *args)


def divide(a: Scalar, b: Scalar) -> Scalar:
    if isinstance(a, Node) and not isinstance(b, Node):
        return a * divide(1.0, b)
    if is_zero(a) and isinstance(b, Node):
        return 0.0
    return _apply("div", np.divide, a, b)


def less(a: Scalar, b: Scalar) -> Scalar:
    return _apply("less", np.less, a, b)


def at_most(a: Scalar, b: Scalar) -> Scalar:
    return _apply("at_most", np.less_equal, a, b)


def equal(a: Scalar, b: Scalar) -> Scalar:
    return _apply("equal", np.equal, a, b)


def differs(a: Scalar, b: Scalar) -> Scalar:
    if isinstance(a, Node) and a.op == "select" and a.args[1:] == (1.0, 0.0) and is_zero(b):
        return a.args[0]
    return _apply("differs", np.not_equal, a, b)


def is_finite(a: Scalar) -> Scalar:
    return _apply("isfinite", np.isfinite, a)


def all_of(conditions: Iterable[Scalar]) -> Scalar:
    conditions = list(conditions)
    traced = [c for c in conditions if isinstance(c, Node)]
    if any(is_zero(c) for c in conditions):
        return 0.0
    return reduce(lambda a, b: a.program.apply("and", a, b), traced) if traced else 1.0


def select(condition: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
    """`condition` comes from a comparison above. The other branch's NaN does not leak."""
    if not isinstance(condition, Node):
        return then if condition else otherwise
    then, otherwise = (v if isinstance(v, Node) else float(v) for v in (then, otherwise))
    if then is otherwise or then == otherwise:
        return then
    return condition.program.apply("select", condition, then, otherwise)


def minimum(a: Scalar, b: Scalar) -> Scalar:
    return select(less(b, a), b, a)


def maximum(a: Scalar, b: Scalar) -> Scalar:
    return select(less(a, b), b, a)


def reciprocal(value: Scalar, floor: Scalar = NEGLIGIBLE) -> Scalar:
    """The pseudo-inverse of a variance: zero unless the value is above `floor`."""
    return select(less(floor, value), divide(1.0, value), 0.0)


def power(base: Scalar, exponent: Scalar) -> Scalar:
    """A fractional power of a base at or under zero is zero: a tank may run empty."""
    if isinstance(exponent, Node):
        whole = equal(exponent, call("floor", exponent))
        raised = call("power", base, exponent)
        return select(whole, raised, select(at_most(base, NEGLIGIBLE), 0.0, raised))
    if float(exponent).is_integer():
        if abs(exponent) > 64:
            return call("power", base, exponent)
        raised = _whole_power(base, abs(int(exponent)))
        return divide(1.0, raised) if exponent < 0 else raised
    if float(2 * exponent).is_integer() and abs(exponent) < 4:
        # Outside any branch, a compiler sees that a value and its slope take the same root.
        raised = call("sqrt", maximum(base, 0.0)) * _whole_power(base, int(abs(exponent)))
        if exponent == 0.5:
            return raised
        raised = divide(1.0, raised) if exponent < 0 else raised
    else:
        raised = call("power", base, exponent)
    return select(at_most(base, NEGLIGIBLE if exponent < 0 else 0.0), 0.0, raised)


def _whole_power(base: Scalar, exponent: int) -> Scalar:
    if exponent < 2:
        return base if exponent else 1.0
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def look_up(x: Scalar, xs: Sequence[float], ys: Sequence[float]) -> tuple[Scalar, Scalar]:
    """The value and slope of a table that is linear between its points and flat outside."""
    if not isinstance(x, Node):
        row = bisect.bisect_right(xs, x)
        at = max(row - 1, 0)
        rise = (ys[row] - ys[at]) / (xs[row] - xs[at]) if 0 < row < len(xs) else 0.0
        return ys[at] + rise * (x - xs[at]), rise
    slopes = [0.0, *np.diff(ys) / np.diff(xs), 0.0]
    columns = {"X": [xs[0], *xs], "Y": [ys[0], *ys], "SLOPE": slopes}
    program, name = x.program, f"_LOOKUP_{zlib.crc32(repr((xs, ys)).encode()):08X}"
    segment = program.apply("search", program.table(name, xs), x)
    start, level, slope = (
        program.read(program.table(f"{name}_{key}", column), segment)
        for key, column in columns.items()
    )
    return level + slope * (x - start), slope


Body = Callable[[Scalar, list[Scalar]], tuple[list[Scalar], Scalar]]


def repeat(
    count: int, body: Body, values: Sequence[Scalar], program: Program | None, name: str
) -> list[Scalar]:
    """Runs `values, done = body(turn, values)` up to `count` times; in a program, as a loop.

    Values that the body hands back as the same constant stay constant, so that zeros still fold.
    """
    current = list(values)
    if program is None or count == 1:
        for turn in range(count):
            current, done = body(float(turn), current)
            if program is None and done:
                break
        return current

    varying = {i for i, value in enumerate(current) if isinstance(value, Node)}
    while True:
        with program.discarded():
            trial = [program.fresh("counter") if i in varying else v for i, v in enumerate(values)]
            results, _ = body(program.fresh("counter"), trial)
        changed = {i for i, value in enumerate(results) if value != values[i]}
        if changed <= varying:
            break
        varying |= changed

    variables = {i: program.fresh("variable", values[i]) for i in sorted(varying)}
    current = [variables.get(i, value) for i, value in enumerate(values)]
    with program.loop(name, count) as counter:
        results, done = body(counter, list(current))
        leave = done if isinstance(done, Node) else None
        program.add(Assign(tuple(variables.values()), tuple(results[i] for i in variables), leave))
    return current
