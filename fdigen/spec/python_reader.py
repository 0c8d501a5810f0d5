"""Reads a spec made of Python objects into the same plain data that YAML gives."""

import math
import runpy
import sys
import traceback
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from fdigen.errors import Place, SpecError
from fdigen.spec import maxima
from fdigen.spec.parser import NAME
from fdigen.spec.systems import is_system, without_systems


def run_file(path: Path) -> Any:
    """The `spec` that a Python file defines. The file is the user's program, and is run."""
    if not path.is_file():
        raise SpecError(f"{path}: cannot read the spec: no such file")
    try:
        names = runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = frames[-1].lineno if frames else getattr(error, "lineno", 1)
        raise SpecError(f"{path}:{line}: {type(error).__name__}: {error}") from None
    if "spec" not in names:
        raise SpecError(f"{path}: the file defines no 'spec'. Assign it a mapping like the YAML")
    return names["spec"]


def plain_data(source: Any, place: Place) -> Any:
    remaining = maxima.SPEC_VALUES

    def convert(value: Any, place: Place) -> Any:
        nonlocal remaining
        remaining -= 1
        if remaining < 0 or len(place.path) > maxima.NESTING:
            raise Place(place.file).error(
                f"the spec passes the limit of {maxima.SPEC_VALUES} values "
                f"or {maxima.NESTING} levels"
            )
        if value is None or isinstance(value, str):
            return value
        if isinstance(value, bool | np.bool_):
            return "true" if value else "false"
        if place.path[-2:-1] == ("range",) and _is_endless(value):
            return str(float(value))
        if isinstance(value, Real):
            return _number(value, place)
        if isinstance(value, Mapping):
            keys = [str(convert(key, place)) for key in value]
            if len(set(keys)) < len(keys):
                raise (place / max(keys, key=keys.count)).error("given twice. Keep one")
            return {k: convert(v, place / k) for k, v in zip(keys, value.values(), strict=True)}
        if isinstance(value, sp.MatrixBase | np.ndarray):
            return convert(value.tolist(), place)
        if isinstance(value, list | tuple | sp.Tuple):
            return [convert(item, place / i) for i, item in enumerate(value)]
        if isinstance(value, sp.Basic):
            return _Printer(place).doprint(value)
        if is_system(value):
            raise place.error("a system can be the 'model', a line of a diagram, or a 'let' name")
        raise place.error(f"a {type(value).__name__} cannot stand in a spec")

    whole = isinstance(source, Mapping) and not place.path
    return convert(without_systems(source, place) if whole else source, place)


def _is_endless(value: Any) -> bool:
    return isinstance(value, Real | sp.Number) and abs(value) == math.inf


def _number(value: Any, place: Place) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if not abs(value) <= sys.float_info.max:
        raise place.error("expected a finite number, within the limit of 1.8e308")
    return repr(int(value)) if isinstance(value, int | np.integer) else repr(float(value))


class _Printer(StrPrinter):
    """SymPy in the spec's own syntax. Anything else fails in the parser, which names it."""

    _RENAMED = {"Abs": "abs", "Max": "max", "Min": "min", "ceiling": "ceil", "Mod": "mod"}

    def __init__(self, place: Place) -> None:
        super().__init__()
        self.place = place

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        if not NAME.fullmatch(symbol.name):
            raise self.place.error(f"the symbol {symbol.name!r} needs a name of letters and digits")
        return str(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Float(self, value: sp.Expr) -> str:
        return repr(float(value))

    _print_Pi = _print_Exp1 = _print_Float

    def _print_ImaginaryUnit(self, value: sp.Expr) -> str:
        raise self.place.error(f"{value} is no real, finite number")

    _print_Infinity = _print_NegativeInfinity = _print_NaN = _print_ImaginaryUnit
    _print_ComplexInfinity = _print_ImaginaryUnit

    def _print_Function(self, call: sp.Expr) -> str:
        name = call.func.__name__
        if isinstance(call, AppliedUndef) and [str(a) for a in call.args] == ["t"]:
            return str(name)
        return f"{self._RENAMED.get(name, name)}({self.stringify(call.args, ', ')})"

    _print_MinMaxBase = _print_Max = _print_Min = _print_Function

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        if [str(variable) for variable in derivative.variables] != ["t"]:
            raise self.place.error("a spec takes only first derivatives in t")
        return f"der({self._print(derivative.expr)})"

    def _print_Heaviside(self, step: sp.Expr) -> str:
        return self._print(step.rewrite(sp.Piecewise))

    def _print_Piecewise(self, cases: sp.Piecewise) -> str:
        *branches, (last, otherwise) = cases.args
        if otherwise is not sp.true:
            raise self.place.error("end a Piecewise with (value, True), so that it always has one")
        chain = "".join(f"{self._print(v)} if {self._print(c)} else " for v, c in branches)
        return f"({chain}{self._print(last)})"

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"({self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)})"

    def _print_And(self, condition: sp.And) -> str:
        return f"({self.stringify(condition.args, ' and ')})"

    def _print_Or(self, condition: sp.Or) -> str:
        return f"({self.stringify(condition.args, ' or ')})"

    def _print_Not(self, condition: sp.Not) -> str:
        return f"(not {self._print(condition.args[0])})"
