"""Reads a diagram's equations into blocks between nodes, in the shape that they were written."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import mul

import sympy as sp

from fdigen.errors import Place, SpecError, quoted
from fdigen.model.diagrams.rational import VARIABLE, Ratio, pade, total
from fdigen.spec import maxima
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.functions import ELEMENTARY, Power
from fdigen.spec.symbols import LAPLACE, SAMPLE, SHIFT, TIME, signal_of, symbols_in
from fdigen.spec.types import Spec

# A sum of fractions past this order stays a set of parallel blocks.
_LONGEST_SUM = 6
# A shorter delay in z is left to the states. Moving one past blocks makes copies of them.
_SHORTEST_ON_DRIVER, _SHORTEST_INSIDE = 3, 16
# Past values of one signal, up to this lag, are gathered into one polynomial.
_LONGEST_GATHERED = 64
_UNITY = Ratio(1.0)


@dataclass(frozen=True)
class Line:
    name: str
    expression: sp.Expr
    place: Place


@dataclass(frozen=True)
class Block:
    """Adds `source`, filtered and `delay` samples late, to `target`.

    A node is a line's symbol, a number for a point inside a line, or a `Driver`.
    """

    target: Hashable
    source: Hashable
    ratio: Ratio
    delay: float
    line: Line


@dataclass(frozen=True)
class Driver:
    """What enters the diagram from outside, and is held between samples."""

    expression: sp.Expr


# A driver, so many samples ago.
Late = tuple[Driver, float]


class Blocks:
    """The blocks of all lines. `notes` say what was approximated."""

    def __init__(self, spec: Spec, lines: Mapping[sp.Symbol, Line], continuous: bool) -> None:
        self.spec, self.lines, self.continuous = spec, lines, continuous
        self.blocks: list[Block] = []
        self.notes: list[str] = []
        values = spec.values
        self._value, self._known = Evaluator(values), {*values, LAPLACE, SHIFT}
        self._multipliers = set(map(sp.Symbol, (*spec.faults, *spec.unknowns)))
        self._nodes = 0
        for symbol, self._line in lines.items():
            self._add(symbol, self._line.expression)
        if not continuous:
            self.blocks = [_with_delay_apart(block) for block in _gathered(self.blocks)]

    def approximated(self, samples: float, line: Line) -> Ratio:
        """A dead time as a ratio, for use inside a loop. Exact in z."""
        if not self.continuous:
            return Ratio(1.0, {VARIABLE: -round(samples)})
        seconds, order = samples * self.spec.sample_time, min(10, 3 + math.ceil(samples))
        note = (
            f"The dead time of {seconds:g} s in '{line.name}' is inside a loop, and is replaced "
            f"by a Pade approximation of order {order}."
        )
        self.notes += [] if note in self.notes else [note]
        return pade(seconds, order)

    def _node(self) -> int:
        self._nodes += 1
        return self._nodes

    def _add(self, target: Hashable, expression: sp.Expr) -> None:
        for term in sp.Add.make_args(expression):
            factors = sp.Mul.make_args(term)
            fixed = [factor for factor in factors if factor.free_symbols <= self._known]
            moving = [factor for factor in factors if factor not in fixed]
            if not term.is_zero:
                self._filter(target, self._source(moving), fixed)

    def _source(self, factors: list[sp.Expr]) -> Hashable:
        whole = sp.Mul(*factors)
        if whole in self.lines:
            return whole
        if whole.is_Add:
            self._add(node := self._node(), whole)
            return node
        used = [symbol for symbol in symbols_in(whole) if symbol not in self._known]
        signals = [symbol for symbol in used if symbol not in self._multipliers]
        varying = [symbol for symbol in used if symbol in self._multipliers]
        inside = whole.has(LAPLACE, SHIFT) or any(symbol in self.lines for symbol in used)
        if whole.has(TIME, SAMPLE):
            raise self._refusal("a diagram cannot use the time. Make that term an input")
        if varying and inside:
            raise self._refusal(f"a block's coefficients cannot depend on {quoted(varying)}")
        slopes = [] if whole.is_Symbol else [whole.diff(symbol) for symbol in signals]
        kinked = any(f.has(*signals) for f in whole.atoms(sp.Function))
        if inside or kinked or any(slope.has(*signals) for slope in slopes):
            names = [(signal_of(symbol) or (symbol.name,))[0] for symbol in signals]
            raise self._refusal(f"a diagram must be linear, but this is not in {quoted(names)}")
        return Driver(whole)

    def _refusal(self, reason: str) -> SpecError:
        kind = "ode" if self.continuous else "difference"
        return self._line.place.error(f"{reason}. The kind '{kind}' has no such limit")

    def _filter(self, target: Hashable, source: Hashable, factors: list[sp.Expr]) -> None:
        ratio, seconds = _UNITY, 0.0
        for factor in factors:
            base, exponent = self._as_power(factor)
            if isinstance(base, ELEMENTARY["exp"]) and base.has(LAPLACE):
                gain, lateness = self._dead_time(base)
                ratio, seconds = ratio * gain**exponent, seconds + lateness * exponent
            elif base.is_Add and exponent > 0 and self._is_parallel(base):
                for _ in range(exponent):
                    node = self._node()
                    for term in base.args:
                        self._filter(node, source, list(sp.Mul.make_args(term)))
                    source = node
            else:
                ratio = ratio * self._ratio(factor)
        delay = self._samples(seconds)
        numbers = [ratio.gain, *(c for factor in ratio.powers for c in factor)]
        if not all(map(math.isfinite, numbers)):
            raise self._line.place.error("a coefficient is not finite: look for a division by zero")
        if ratio.gain:
            self.blocks.append(Block(target, source, ratio, delay, self._line))

    def _is_parallel(self, terms: sp.Expr) -> bool:
        if any(call.has(LAPLACE) for call in terms.atoms(ELEMENTARY["exp"])):
            return True
        ratios = [self._ratio(term) for term in terms.args]
        poles = {factor for ratio in ratios for factor in ratio.poles}
        proper = all(r.degree(1) <= r.degree(-1) for r in ratios)
        return proper and len(poles) > 1 and sum(len(f) - 1 for f in poles) > _LONGEST_SUM

    def _as_power(self, expression: sp.Expr) -> tuple[sp.Expr, int]:
        if not (expression.is_Pow or isinstance(expression, Power)):
            return expression, 1
        base, exponent = expression.args
        if exponent.has(LAPLACE, SHIFT) or not base.has(LAPLACE, SHIFT):
            return expression, 1
        value = self._number(exponent)
        if not abs(value) <= maxima.LAG or abs(value - round(value)) > 1e-9:
            raise self._line.place.error(
                f"a power of s or z must be a whole number up to {maxima.LAG}, not {value:g}. "
                "For a fractional dead time, write the diagram in s with exp(-T*s)"
            )
        return base, round(value)

    def _number(self, expression: sp.Expr) -> float:
        return float(self._value(expression))  # type: ignore[arg-type]

    def _ratio(self, expression: sp.Expr) -> Ratio:
        if not expression.has(LAPLACE, SHIFT):
            return Ratio(self._number(expression))
        if expression.is_Symbol:
            return Ratio(1.0, {VARIABLE: 1})
        if expression.is_Add:
            return total(map(self._ratio, expression.args))
        if expression.is_Mul:
            return reduce(mul, map(self._ratio, expression.args))
        base, exponent = self._as_power(expression)
        if base is not expression:
            ratio = self._ratio(base) ** exponent
            if max(ratio.degree(1), ratio.degree(-1)) > maxima.LAG:
                raise self._line.place.error(f"a block is past the limit of order {maxima.LAG}")
            return ratio
        if isinstance(expression, ELEMENTARY["exp"]) and self.continuous:
            # Only a denominator leads here, and that is a loop in closed form.
            gain, seconds = self._dead_time(expression)
            samples = self._samples(seconds)
            return gain * self.approximated(samples, self._line) if samples else gain
        raise self._line.place.error(
            f"coefficients must be ratios of polynomials in s or z, or exp(-T*s), but "
            f"'{type(expression).__name__.lower()}' of s or z is neither"
        )

    def _dead_time(self, call: sp.Expr) -> tuple[Ratio, float]:
        slope = call.args[0].diff(LAPLACE)
        if slope.has(LAPLACE):
            raise self._line.place.error("write a dead time as exp(-T*s), with a constant T")
        return Ratio(self._number(call.xreplace({LAPLACE: sp.S.Zero}))), -self._number(slope)

    def _samples(self, seconds: float) -> float:
        samples = whole_if_near(seconds / self.spec.sample_time)
        if samples < 0:
            raise self._line.place.error(
                f"exp({-seconds:g}*s) would look into the future. Write a dead time as exp(-T*s)"
            )
        if not samples <= maxima.LAG:
            raise self._line.place.error(
                f"the dead time of {seconds:g} s is past the limit of {maxima.LAG} samples. "
                "Lengthen 'sample_time'"
            )
        return samples


def _gathered(blocks: list[Block]) -> list[Block]:
    """a*x[k-1] + b*x[k-2] is one block."""
    groups = defaultdict(list)
    for i, block in enumerate(blocks):
        short = not block.ratio.poles and block.ratio.degree(-1) <= _LONGEST_GATHERED
        groups[(block.target, block.source) if short else i].append(block)
    sums = (replace(group[0], ratio=total(b.ratio for b in group)) for group in groups.values())
    return [block for block in sums if block.ratio.gain]


def _with_delay_apart(block: Block) -> Block:
    ratio = block.ratio
    spare = min(-ratio.powers.get(VARIABLE, 0), ratio.degree(-1) - ratio.degree(1))
    if spare < (_SHORTEST_ON_DRIVER if isinstance(block.source, Driver) else _SHORTEST_INSIDE):
        return block
    return replace(block, ratio=ratio * Ratio(1.0, {VARIABLE: spare}), delay=spare)


def whole_if_near(samples: float) -> float:
    """0.3 / 0.1 is 2.9999999999999996, and means 3."""
    near = math.isfinite(samples) and abs(samples - round(samples)) < 1e-9
    return float(round(samples)) if near else samples


def undelayed(block: Block, ratio: Ratio) -> Block:
    """The block with `ratio` in the place of its dead time."""
    return replace(block, ratio=block.ratio * ratio, delay=0.0)
