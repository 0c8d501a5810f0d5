"""Ratios of polynomials, kept in factors: multiplying out a high order loses its roots."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from fdigen.scalar.matrix import Floats

# Monic, with the highest power first.
Polynomial = tuple[float, ...]
VARIABLE: Polynomial = (1.0, 0.0)


@dataclass(frozen=True)
class Ratio:
    """`gain` times each polynomial to its power, which is negative in the denominator."""

    gain: float
    powers: Mapping[Polynomial, int] = field(default_factory=dict)

    @classmethod
    def of(cls, coefficients: Floats) -> "Ratio":
        used = np.flatnonzero(coefficients)
        if not len(used):
            return cls(0.0)
        core = coefficients[used[0] : used[-1] + 1]
        rest = cls(float(core[0]), {tuple((core / core[0]).tolist()): 1} if len(core) > 1 else {})
        return rest * cls(1.0, {VARIABLE: int(len(coefficients) - 1 - used[-1])})

    def __mul__(self, other: "Ratio") -> "Ratio":
        powers, gain = Counter(self.powers), self.gain * other.gain
        powers.update(other.powers)
        return Ratio(gain, {factor: n for factor, n in powers.items() if n and gain})

    def __pow__(self, exponent: int) -> "Ratio":
        gain = float(np.float64(self.gain) ** exponent)
        return Ratio(gain, {factor: n * exponent for factor, n in self.powers.items()})

    def factors(self, side: int) -> list[Polynomial]:
        """Of the numerator (1) or the denominator (-1), repeated, the longest first."""
        repeated = [factor for factor, n in self.powers.items() for _ in range(side * n)]
        return sorted(repeated, key=lambda factor: (-len(factor), factor))

    @property
    def poles(self) -> list[Polynomial]:
        """The denominator's factors, without those at the origin."""
        return [factor for factor in self.factors(-1) if factor != VARIABLE]

    def degree(self, side: int) -> int:
        return sum((len(factor) - 1) * max(side * n, 0) for factor, n in self.powers.items())

    def sections(self) -> list[tuple[Floats, Floats]]:
        """Numerators and denominators in series, each short, and all proper if the whole is."""
        parts = [(np.ones(1), np.array(factor)) for factor in self.factors(-1)]
        for factor in self.factors(1):
            parts.sort(key=lambda part: len(part[0]) - len(part[1]))
            above, below = np.array(factor), np.ones(1)
            while parts and len(above) > len(below):
                more = parts.pop(0)
                above, below = np.convolve(above, more[0]), np.convolve(below, more[1])
            parts.append((above, below))
        (above, below), *rest = parts or [(np.ones(1), np.ones(1))]
        return [(self.gain * above, below), *rest]


def total(terms: Iterable[Ratio]) -> Ratio:
    """The sum, over the least common denominator that shows in the factors."""
    terms = [term for term in terms if term.gain]
    factors = dict.fromkeys(factor for term in terms for factor in term.powers)
    common = Ratio(1.0, {f: min(term.powers.get(f, 0) for term in terms) for f in factors})
    value = size = np.zeros(1)
    for term in terms:
        rest = term * common**-1
        expanded = reduce(np.convolve, rest.factors(1), np.array([rest.gain]))
        value, size = np.polyadd(value, expanded), np.polyadd(size, np.abs(expanded))
    return Ratio.of(np.where(np.abs(value) < 1e-15 * size, 0.0, value)) * common


def pade(delay: float, order: int) -> Ratio:
    """The all-pass Padé approximation of exp(-delay s)."""
    weights = [math.comb(order, i) / math.perm(2 * order, i) for i in range(order, -1, -1)]
    powers: dict[Polynomial, int] = {}
    for pole in np.roots(weights) / delay:
        if pole.imag >= 0:
            for root, power in ((complex(pole), -1), (-complex(pole), 1)):
                pair = (1.0, -2 * root.real, abs(root) ** 2)
                powers[pair if root.imag else (1.0, -root.real)] = power
    return Ratio((-1.0) ** order, powers)
