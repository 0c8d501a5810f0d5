"""A model of any kind as the equations that were written, each of the form 0 = residual."""

import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from fdigen.design.statistical.assumptions import decoupled_disturbances
from fdigen.model.faults import with_faults
from fdigen.model.jacobian import gradient
from fdigen.model.typical import typical_levels
from fdigen.scalar.matrix import Floats
from fdigen.spec.evaluate import Evaluator, constant
from fdigen.spec.symbols import (
    LAPLACE,
    SHIFT,
    derivative,
    past_state_of,
    symbols_in,
    written_name,
)
from fdigen.spec.types import Dae, Diagram, Spec


@dataclass(frozen=True)
class Written:
    """`unknowns` are what no signal gives. A state, its rate and its past count as one.

    Noises and bounded disturbances are small, and are left out. In a discrete model, the symbol
    of a derivative stands for the next value.
    """

    spec: Spec
    equations: Mapping[str, sp.Expr]
    unknowns: tuple[str, ...]

    @classmethod
    def of(cls, spec: Spec) -> "Written":
        model = spec.model
        equations: dict[str, sp.Expr] = {}
        for label, residual in _labelled(spec):
            while label in equations:
                label += "'"
            equations[label] = residual
        inner = model.equations if isinstance(model, Diagram) else getattr(model, "states", ())
        unknowns = (
            *inner,
            *getattr(model, "variables", ()),
            *spec.lets,
            *(name for name, unknown in spec.unknowns.items() if not unknown.free),
            *decoupled_disturbances(spec),
        )
        return cls(spec, equations, unknowns)._without_known_lets()

    def _without_known_lets(self) -> "Written":
        """A name for measured signals and constants is no unknown."""
        known = {name for name in self.spec.lets if self.held[name] == {name}}
        if not known:
            return self
        meanings = {sp.Symbol(name): self.spec.lets[name] for name in known}
        kept = {label: e for label, e in self.equations.items() if label not in known}
        equations = {label: sp.S(e.xreplace(meanings)) for label, e in kept.items()}
        unknowns = tuple(name for name in self.unknowns if name not in known)
        lets = {n: sp.S(e.xreplace(meanings)) for n, e in self.spec.lets.items() if n not in known}
        return Written(replace(self.spec, lets=lets), equations, unknowns)._without_known_lets()

    @cached_property
    def held(self) -> dict[str, set[str]]:
        """By equation: the unknowns and faults in it."""
        return {
            label: {self._columns[s] for s in equation.free_symbols if s in self._columns}
            for label, equation in self.equations.items()
        }

    def pencil(self, s: float) -> Floats:
        """Equations by unknowns and then faults, linearized at a typical point, at this s."""
        period, names = self.spec.sample_time, [*self.unknowns, *self.spec.faults]
        z = math.exp(s * period)
        at = Evaluator(self._point | {LAPLACE: s, SHIFT: z})
        rate = s if getattr(self.spec.model, "continuous", False) else z
        rates, columns = set(map(derivative, self.unknowns)), {n: i for i, n in enumerate(names)}
        pencil = np.zeros((len(self.equations), len(names)))
        for (row, symbol), slope in self._slopes.items():
            factor = rate if symbol in rates else z ** -(past_state_of(symbol) or ("", 0))[1]
            pencil[row, columns[self._columns[symbol]]] += factor * self._value(slope, at)
        return pencil

    def _value(self, slope: sp.Expr, at: Evaluator) -> float:
        """A slope that merely happens to be flat or undefined here gets a stand-in."""
        with np.errstate(all="ignore"):
            value = float(at(slope))  # type: ignore[arg-type]
        settled = self._given or slope.free_symbols <= {*self.spec.parameters, LAPLACE, SHIFT}
        if math.isfinite(value) and (value or settled):
            return value
        fixed, moving = slope.as_independent(
            *slope.free_symbols - {*self.spec.parameters}, as_Add=False
        )
        stand_in = np.random.default_rng(zlib.crc32(str(moving).encode())).uniform(1, 2)
        return (
            float(np.nan_to_num(constant(fixed, self._point), nan=1, posinf=1, neginf=1)) * stand_in
        )

    @cached_property
    def _columns(self) -> dict[sp.Symbol, str]:
        """The unknown or fault that each symbol is a form of."""
        names = {*self.unknowns, *self.spec.faults}
        forms = {form(name): name for name in names for form in (sp.Symbol, derivative)}
        for symbol in symbols_in(*self.equations.values()):
            if (past := past_state_of(symbol)) and past[0] in names:
                forms[symbol] = past[0]
        return forms

    @cached_property
    def _slopes(self) -> dict[tuple[int, sp.Symbol], sp.Expr]:
        symbols, slopes = list(self._columns), {}
        healthy = {s: sp.S.Zero for s, name in self._columns.items() if name in self.spec.faults}
        healthy |= {sp.Symbol(name): sp.S.Zero for name in self.spec.noise.sources}
        for row, equation in enumerate(self.equations.values()):
            for column, slope in gradient(equation, symbols).items():
                if not (nominal := sp.S(slope.xreplace(healthy))).is_zero:
                    slopes[row, symbols[column]] = nominal
        return slopes

    @cached_property
    def _given(self) -> dict[str, float]:
        point = getattr(self.spec.model, "operating_point", None) or {}
        return {name: constant(value, self.spec.values) for name, value in point.items()}

    @cached_property
    def _point(self) -> dict[sp.Symbol, float]:
        """The spec's operating point, and else values near the initial ones, but no special."""
        spec, random = self.spec, np.random.default_rng(0)
        priors = {n: u.prior for n, u in spec.unknowns.items()} | getattr(spec.model, "states", {})
        guesses = {name: prior.initial for name, prior in priors.items()}
        guesses |= getattr(spec.model, "variables", {})
        values, levels = spec.values, typical_levels(spec)
        levels |= {
            n: constant(e, values) for n, e in guesses.items() if e.free_symbols <= {*values}
        }
        for symbol in symbols_in(*self.equations.values()):
            name = written_name(symbol)
            near = (levels.get(name) or 0.5) * random.uniform(0.8, 1.2)
            healthy = self._columns.get(symbol) in spec.faults or name in spec.noise.sources
            values.setdefault(symbol, 0.0 if healthy else self._given.get(name, near))
        with np.errstate(all="ignore"):
            for name, definition in spec.lets.items():
                values[sp.Symbol(name)] = constant(definition, values)
        return values


def _labelled(spec: Spec) -> Iterator[tuple[str, sp.Expr]]:
    model = spec.model
    implicit, continuous = isinstance(model, Dae), getattr(model, "continuous", False)
    rates = {derivative(name): derivative(name) for name in getattr(model, "states", ())}
    others = dict(spec.faults)
    for name, fault in spec.faults.items():
        if fault.site == "state" and derivative(str(fault.target)) in rates:
            rates[derivative(str(fault.target))] -= sp.Symbol(name)
            del others[name]
    spec = replace(spec, faults=others)
    equations, outputs = with_faults(spec, getattr(model, "equations", {}), model.outputs)
    for name, definition in with_faults(spec, spec.lets, {})[0].items():
        yield name, sp.Symbol(name) - definition.xreplace(rates)
    for name, side in equations.items():
        label = f"{name}'" if name in outputs else name
        if implicit:
            yield label, side.xreplace(rates)
        else:
            yield label, rates.get(derivative(name), sp.Symbol(name)) - side
    for name in (name for name, unknown in spec.unknowns.items() if not unknown.free):
        yield name, derivative(name) - (0 if continuous else sp.Symbol(name))
    for name, reading in outputs.items():
        yield name, reading.xreplace(rates)
