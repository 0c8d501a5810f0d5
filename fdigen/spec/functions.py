"""The functions that expressions may call.

SymPy's own have corners that a filter cannot live with (`DiracDelta`, complex roots), so each
is declared here with its value and with a derivative that is finite everywhere.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from types import SimpleNamespace
from typing import Any, ClassVar

import sympy as sp

from fdigen.scalar import ops
from fdigen.scalar.program import Scalar
from fdigen.spec.symbols import number, rounded


class Function(sp.Function):
    """A real function. `compute` takes scalars; `slopes` gives each partial derivative."""

    compute: ClassVar[Callable[..., Scalar]]
    slopes: ClassVar[Callable[..., Sequence[Any]]]

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        if sp.nan in args:
            return sp.nan
        if all(arg.is_Number for arg in args):
            return number(cls.compute(*map(float, args)))  # type: ignore[arg-type]
        return None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One * type(self).slopes(*self.args)[argindex - 1]


class _Extremum(Function):
    """`slopes` says which argument is chosen. The other's infinite slope must not leak."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        first_is_chosen = type(self).slopes(*self.args)[0]
        return Where(first_is_chosen, *(argument.diff(symbol) for argument in self.args))


# Where pickle finds the functions that `_declare` makes.
_DECLARED = SimpleNamespace()


def _declare(
    name: str, compute: Callable[..., Scalar], slopes: Callable[..., Any], base: type = Function
) -> Any:
    members = {"compute": staticmethod(compute), "slopes": staticmethod(slopes)}
    home = {"__module__": __name__, "__qualname__": f"_DECLARED.{name}"}
    setattr(_DECLARED, name, type(name, (base,), members | home))
    return getattr(_DECLARED, name)


def _comparison(name: str, compare: Callable[[Scalar, Scalar], Scalar]) -> Any:
    return _declare(name, lambda a, b: ops.select(compare(a, b), 1.0, 0.0), lambda a, b: (0, 0))


class Where(Function):
    """`then if condition else otherwise`."""

    @staticmethod
    def compute(condition: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
        return ops.select(ops.differs(condition, 0.0), then, otherwise)

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        condition, then, otherwise = args
        if condition is sp.nan:
            return sp.nan
        if condition.is_Number:
            return otherwise if condition.is_zero else then
        return then if then == otherwise else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        # Not the chain rule: zero times the unused branch's infinite slope would be NaN.
        condition, then, otherwise = self.args
        return Where(condition, then.diff(symbol), otherwise.diff(symbol))


class Power(Function):
    """A power whose exponent is not a small whole number."""

    compute = staticmethod(ops.power)

    @staticmethod
    def slopes(base: sp.Expr, exponent: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        growth = Where(Less(0, base), Power(base, exponent) * ELEMENTARY["log"](base), 0)
        return Where(exponent, exponent * Power(base, exponent - 1), 0), growth

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        base, exponent = args
        if base.is_Number and exponent.is_Number:
            return number(ops.call("power", float(base), float(exponent)))  # type: ignore[arg-type]
        if exponent.is_Number and float(exponent).is_integer() and abs(exponent) <= 64:
            return rounded(sp.Pow(base, int(exponent)))
        return None


class Table(Function):
    """A long look-up table of numbers: `Table(x, order, *xs, *ys)`; order 1 is its slope."""

    @staticmethod
    def compute(x: Scalar, order: Any, *points: Any) -> Scalar:
        half = len(points) // 2
        return ops.look_up(x, points[:half], points[half:])[int(order)]

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        x, order, *points = self.args
        return sp.S.Zero if order else Table(x, 1, *points) * x.diff(symbol)


Less = _comparison("less", ops.less)
AtMost = _comparison("at_most", ops.at_most)
Equal = _comparison("equal", ops.equal)
Minimum = _declare("min", ops.minimum, lambda a, b: (AtMost(a, b), Less(b, a)), _Extremum)
Maximum = _declare("max", ops.maximum, lambda a, b: (AtMost(b, a), Less(a, b)), _Extremum)
Reciprocal: Any = _declare("reciprocal", ops.reciprocal, lambda x: [-(Reciprocal(x) ** 2)])


def _f(name: str, *args: sp.Expr) -> sp.Expr:
    return ELEMENTARY[name](*args)


def _over(numerator: sp.Expr, square: sp.Expr) -> sp.Expr:
    return numerator * Reciprocal(square)


_SLOPES: dict[str, Callable[..., Any]] = {
    "cbrt": lambda x: [Reciprocal(_f("cbrt", x) ** 2) / 3],
    "exp": lambda x: [_f("exp", x)],
    "expm1": lambda x: [_f("exp", x)],
    "log": lambda x: [1 / x],
    "log1p": lambda x: [1 / (1 + x)],
    "log2": lambda x: [1 / (x * _f("log", 2))],
    "log10": lambda x: [1 / (x * _f("log", 10))],
    "sin": lambda x: [_f("cos", x)],
    "cos": lambda x: [-_f("sin", x)],
    "tan": lambda x: [1 + _f("tan", x) ** 2],
    "sinh": lambda x: [_f("cosh", x)],
    "cosh": lambda x: [_f("sinh", x)],
    "tanh": lambda x: [1 - _f("tanh", x) ** 2],
    "asin": lambda x: [Power(1 - x**2, -0.5)],
    "acos": lambda x: [-Power(1 - x**2, -0.5)],
    "atan": lambda x: [1 / (1 + x**2)],
    "asinh": lambda x: [Power(x**2 + 1, -0.5)],
    "acosh": lambda x: [Power(x**2 - 1, -0.5)],
    "atanh": lambda x: [1 / (1 - x**2)],
    "atan2": lambda y, x: [_over(x, x**2 + y**2), _over(-y, x**2 + y**2)],
    "hypot": lambda x, y: [_over(x, _f("hypot", x, y)), _over(y, _f("hypot", x, y))],
    "abs": lambda x: [_f("sign", x)],
    **dict.fromkeys(("sign", "floor", "ceil", "round"), lambda x: [0]),
}
_NUMPY_NAMES = {
    "round": "rint",
    **{f"a{n}": f"arc{n}" for n in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
ELEMENTARY = {
    name: _declare(name, partial(ops.call, _NUMPY_NAMES.get(name, name)), slopes)
    for name, slopes in _SLOPES.items()
}


_JUMPING = (Less, AtMost, Equal, *(ELEMENTARY[n] for n in ("sign", "floor", "ceil", "round")))


def switches_on(*expressions: sp.Expr) -> set[sp.Symbol]:
    """The symbols at whose values the expressions may jump, which no derivative shows."""
    return {s for e in expressions for jump in e.atoms(*_JUMPING) for s in jump.free_symbols}


def without_signs_of(expression: sp.Expr, symbols: set[sp.Symbol]) -> sp.Expr:
    """With 1 for each `sign()` that holds one of the symbols."""
    signs = expression.atoms(ELEMENTARY["sign"])
    return expression.xreplace({s: sp.S.One for s in signs if s.free_symbols & symbols})


def _remainder(x: sp.Expr, period: sp.Expr) -> sp.Expr:
    return sp.nan if period.is_zero else x - period * _f("floor", x / period)


def interpolate(x: sp.Expr, xs: Sequence[sp.Expr], ys: Sequence[sp.Expr]) -> sp.Expr:
    """Linear between the points and flat outside them."""
    if len(xs) > 6 and all(point.is_Number for point in (*xs, *ys)):
        return Table(x, 0, *xs, *ys)
    ramps = (
        Where(Less(x, x0), 0, Where(Less(x, x1), (x - x0) * ((y1 - y0) / (x1 - x0)), y1 - y0))
        for x0, x1, y0, y1 in zip(xs, xs[1:], ys, ys[1:], strict=False)
    )
    return sp.Add(ys[0], *ramps)


# Name: how to build the call, and its fewest and most arguments.
FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int, int | None]] = {
    **{name: (function, 1, 1) for name, function in ELEMENTARY.items()},
    **{numpy: (ELEMENTARY[name], 1, 1) for name, numpy in _NUMPY_NAMES.items()},
    **dict.fromkeys(("atan2", "arctan2"), (ELEMENTARY["atan2"], 2, 2)),
    "hypot": (ELEMENTARY["hypot"], 2, 2),
    "ln": (ELEMENTARY["log"], 1, 1),
    "sqrt": (lambda x: Power(x, 0.5), 1, 1),
    "pow": (Power, 2, 2),
    "min": (lambda *args: reduce(Minimum, args), 2, None),
    "max": (lambda *args: reduce(Maximum, args), 2, None),
    "clip": (lambda x, low, high: Minimum(Maximum(x, low), high), 3, 3),
    "mod": (_remainder, 2, 2),
    "heaviside": (lambda x: AtMost(0, x), 1, 1),
    "where": (Where, 3, 3),
    "radians": (lambda x: x * number(math.pi / 180), 1, 1),
    "degrees": (lambda x: x * number(180 / math.pi), 1, 1),
}
_ALSO_CALLED = {
    **{"minimum": "min", "maximum": "max", "power": "pow", "fabs": "abs", "absolute": "abs"},
    **{"deg2rad": "radians", "rad2deg": "degrees"},
}
FUNCTIONS |= {other: FUNCTIONS[name] for other, name in _ALSO_CALLED.items()}
