"""Python's operators and library functions on scalars, as C that gives the same results."""

import ast
import re
from collections.abc import Sequence
from functools import reduce

from fdigen.emit.c.values import (
    ATOM,
    BITS,
    BITWISE,
    BOOL,
    BOTH,
    COMPARE,
    EITHER,
    FLOAT,
    INT,
    PRODUCT,
    SUM,
    UNARY,
    OutsideSubset,
    Scalar,
    Type,
    Value,
    cast,
    joined,
    literal,
    made,
    scalar,
    whole,
)

ARITHMETIC = {ast.Add: ("+", SUM), ast.Sub: ("-", SUM), ast.Mult: ("*", PRODUCT)}
BY_BIT = {ast.BitAnd: "&", ast.BitOr: "|"}
_COMPARISONS = {
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="},
    **{ast.Eq: "==", ast.NotEq: "!="},
}
_SAME_NAME = """
    sqrt cbrt exp exp2 expm1 log log1p log2 log10 pow sin cos tan sinh cosh tanh asin acos atan
    atan2 asinh acosh atanh hypot fabs floor ceil trunc rint copysign fmod fmin fmax erf erfc
"""
# By the name in `math` or NumPy. Those that C lacks are in templates/c/helpers.c.
_OF_FLOATS = {
    **{name: name for name in _SAME_NAME.split()},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{"power": "pow", "sign": "sign_of", "maximum": "larger_or_nan", "minimum": "smaller_or_nan"},
}
_TESTS = {"isfinite": "is_finite", "isnan": "is_nan", "isinf": "is_infinite"}
_CASTS = {"int": INT, "np.int64": INT, "float": FLOAT, "np.float64": FLOAT, "bool": BOOL}
_SUFFIXES: dict[Type, str] = {FLOAT: "", BITS: "_bits", INT: "_int", BOOL: "_int"}


def call(function: str, type: Type, *arguments: Value) -> Value:
    return made(f"{function}({', '.join(a.text for a in arguments)})", type, ATOM, arguments)


def binary(op: ast.operator, a: Value, b: Value) -> Value:
    type = joined(scalar(a).type, scalar(b).type, INT)
    if op.__class__ in ARITHMETIC:
        mark, rank = ARITHMETIC[op.__class__]
        return made(f"{a.at(rank)} {mark} {b.at(rank + 1)}", type, rank, (a, b))
    if op.__class__ in BY_BIT:
        a, b = whole(a), whole(b)
        type = joined(a.type, b.type)
        if type == BOOL and "(" in b.text:
            # Clang takes `&` between calls for a slip.
            a = made(f"(int64_t){a.at(UNARY)}", INT, UNARY, [a])
        return made(f"{a.at(UNARY)} {BY_BIT[op.__class__]} {b.at(UNARY)}", type, BITWISE, (a, b))
    if isinstance(op, ast.Div):
        a, b = (a, b) if b.type == FLOAT else (cast(a, FLOAT), cast(b, FLOAT))
        return made(f"{a.at(PRODUCT)} / {b.at(UNARY)}", FLOAT, PRODUCT, (a, b))
    if isinstance(op, ast.FloorDiv | ast.Mod):
        name = "modulo" if isinstance(op, ast.Mod) else "quotient"
        return call(name if type == FLOAT else f"{name}_int", type, a, b)
    if isinstance(op, ast.Pow):
        return _power(a, b) if type == FLOAT else cast(_power(a, b), INT)
    raise OutsideSubset("this operator has no translation")


def _power(base: Value, exponent: Value) -> Value:
    """Numba multiplies for a whole exponent."""
    if exponent.constant in (2, 4):
        return call("square", FLOAT, base if exponent.constant == 2 else _power(base, literal(2)))
    if exponent.constant == 3:
        return call("cube", FLOAT, base)
    return call("pow" if exponent.type == FLOAT else "whole_power", FLOAT, base, exponent)


def unary(op: ast.unaryop, a: Value) -> Value:
    if isinstance(op, ast.Not):
        if scalar(a).type == BOOL:
            return made(f"!{a.at(ATOM)}", BOOL, UNARY, [a])
        return compare(ast.Eq(), a, literal(0.0 if a.type == FLOAT else 0))
    if isinstance(op, ast.USub):
        if a.constant is not None and not a.text.isidentifier():
            return literal(-a.constant)
        return made(f"-{a.at(ATOM)}", joined(scalar(a).type, INT), UNARY, [a])
    raise OutsideSubset("this operator has no translation")


def compare(op: ast.cmpop, a: Value, b: Value) -> Value:
    if op.__class__ not in _COMPARISONS:
        raise OutsideSubset("this comparison has no translation")
    if {scalar(a).type, scalar(b).type} == {INT, BITS}:
        a, b = cast(a, BITS), cast(b, BITS)
    a, b = _as_whole(a, b), _as_whole(b, a)
    left, right = (side.at(ATOM if side.type == BOOL else SUM) for side in (a, b))
    return made(f"{left} {_COMPARISONS[op.__class__]} {right}", BOOL, COMPARE, (a, b))


def _as_whole(number: Value, beside: Value) -> Value:
    """Traced code has only floats, and to convert a count takes a small processor a call."""
    if beside.type in (INT, BOOL) and re.fullmatch(r"\d{1,9}\.0", number.text):
        return literal(int(float(number.text)))
    return number


def logical(both: bool, parts: Sequence[Value]) -> Value:
    if len(parts) == 1:
        return parts[0]
    mark, rank = (" && ", BOTH) if both else (" || ", EITHER)
    texts = (part.text if part.rank == rank else part.at(COMPARE) for part in parts)
    return made(mark.join(texts), BOOL, rank, parts)


def library(name: str, arguments: Sequence[Value]) -> Value:
    """A built-in function, or one of `math` or NumPy."""
    module, _, short = name.rpartition(".")
    first, type = arguments[0], joined(*(scalar(a).type for a in arguments))
    if name in _CASTS:
        return first if first.type == INT == _CASTS[name] else cast(first, _CASTS[name])
    if name == "np.uint64":
        # Kernels use it to spare Numba the check for negative indices, which C does not make.
        return whole(first)
    if name in ("min", "max") and len(arguments) > 1:
        helper = ("smaller" if name == "min" else "larger") + _SUFFIXES[type]
        return reduce(lambda a, b: call(helper, type, a, b), arguments)
    if name in ("abs", "np.abs"):
        return call("fabs", FLOAT, first) if type == FLOAT else call("abs_int", INT, first)
    if module in ("math", "np") and short in _TESTS:
        return call(_TESTS[short], BOOL, first)
    if module in ("math", "np") and short in _OF_FLOATS:
        result = call(_OF_FLOATS[short], FLOAT, *(cast(a, FLOAT) for a in arguments))
        return cast(result, INT) if name in ("math.floor", "math.ceil", "math.trunc") else result
    raise OutsideSubset(f"{name}() has no translation")


def view(value: Value, dtype: str) -> Value:
    """The same 64 bits as another type."""
    types: dict[str, Scalar] = {"np.uint64": BITS, "np.int64": INT, "np.float64": FLOAT}
    if dtype not in types:
        raise OutsideSubset("only 64-bit numbers can be viewed as each other")
    if value.masked:
        bits = call("bits_or_zero", BITS, *value.masked)
    else:
        bits = call("bits_of", BITS, value) if value.type == FLOAT else cast(value, BITS)
    return call("from_bits", FLOAT, bits) if types[dtype] == FLOAT else cast(bits, types[dtype])
