"""One sample of a scenario, as floats or as a program."""

import graphlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from fdigen.errors import quoted
from fdigen.model.build import true_model
from fdigen.model.discrete import NUMBERS
from fdigen.model.plant import signal_lags
from fdigen.model.typical import typical_levels
from fdigen.scalar import matrix
from fdigen.scalar.matrix import Floats, Matrix
from fdigen.scalar.program import Scalar
from fdigen.scalar.space import Space
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.functions import AtMost, Less, Power, Where
from fdigen.spec.sizes import check_past
from fdigen.spec.symbols import (
    AGE,
    SAMPLE,
    TIME,
    number,
    signal,
    symbols_in,
    written_name,
)
from fdigen.spec.types import Scenario, Spec

# One row each of standard normal numbers and of numbers uniform in ±1.
Draws = tuple[Sequence[Scalar], Sequence[Scalar]]


def _with_fixed_unknowns(spec: Spec, scenario: Scenario) -> Spec:
    """A `free` unknown is drawn anew at each sample, unless the scenario gives its true value."""
    fixed = {
        n: replace(u, free=False) for n, u in spec.unknowns.items() if n in scenario.parameters
    }
    return replace(spec, unknowns={**spec.unknowns, **fixed})


class Simulation:
    """Its memory is the true state, then the past signals that anything reads."""

    def __init__(self, spec: Spec, scenario: Scenario) -> None:
        self.spec, self.scenario = spec, scenario
        self.model = true_model(_with_fixed_unknowns(spec, scenario), scenario)
        self._kinds = dict(scenario.draws)
        rules = self._signals() | self._noises() | self._disturbances() | self._faults()
        self._rules = self._ordered(rules)
        self.normal = [symbol for symbol, kind in self._kinds.items() if kind == "normal"]
        self.uniform = [symbol for symbol, kind in self._kinds.items() if kind == "uniform"]
        plant = self.model.plant
        lags = signal_lags(*rules.values(), *plant.expressions, *plant.prior_expressions)
        check_past(lags, scenario.place)
        self.past = [(name, lag) for name, depth in lags.items() for lag in range(1, depth + 1)]

    def start(self, draws: Draws) -> Matrix:
        """The memory before sample 0, given that sample's draws."""
        given = {**self.scenario.parameters, **self.scenario.initial}
        past = [self.scenario.initial.get(name, 0.0) for name, _ in self.past]
        at = self.model.evaluator((), self._values(0.0, past, draws))
        for name, level in self._first_outputs(given).items():
            at[signal(name)] = level
        for symbol, rule in self._rules.items():
            if symbol in map(signal, (*self.spec.inputs, *self.spec.schedule)):
                at[symbol] = at(rule)
        states = self.model.plant.states
        return matrix.array(
            [*(given.get(s.name.split("[")[0], at(s.initial)) for s in states), *past]
        )

    def sample(
        self, k: Scalar, memory: Matrix, draws: Draws, space: Space = NUMBERS
    ) -> tuple[Matrix, Matrix]:
        """The signals at sample k, and the memory for the next."""
        size = len(self.model.plant.states)
        values = self._values(k, memory[size:], draws)
        at: Evaluator = self.model.evaluator(memory[:size], values)
        for symbol, rule in self._rules.items():
            at[symbol] = values[symbol] = at(rule)
        state = self.model.next_state(memory[:size], values, space)
        past = [values[signal(name, lag - 1)] for name, lag in self.past]
        signals = [values[signal(name)] for name in self.spec.signals]
        return matrix.array(signals), matrix.array([*state, *past])

    def draw(self, samples: int, seed: int | np.random.Generator) -> tuple[Floats, Floats]:
        random = np.random.default_rng(seed)
        normal = random.standard_normal((samples, len(self.normal)))
        return normal, random.uniform(-1, 1, (samples, len(self.uniform)))

    def run(self, samples: int, seed: int = 0, loudness: float = 1.0) -> Floats:
        """A short recording, interpreted. It ends early if the plant runs away.

        `loudness` scales all that is random, but for the scenario's own expressions.
        """
        normal, uniform = self.draw(samples, seed)
        for draws, symbols in ((normal, self.normal), (uniform, self.uniform)):
            draws *= [1.0 if symbol in self.scenario.draws else loudness for symbol in symbols]
        memory, rows = self.start((normal[0], uniform[0])), []
        reach = 1e6 * np.abs(memory).max(initial=1.0)
        with np.errstate(all="ignore"):
            for k in range(samples):
                signals, memory = self.sample(float(k), memory, (normal[k], uniform[k]))
                if k == 10:
                    reach = max(reach, 1e6 * np.abs(memory).max(initial=1.0))
                if not np.isfinite(signals).all() or (k > 10 and np.any(np.abs(memory) > reach)):
                    break
                rows.append(signals)
        return np.array(rows).reshape(-1, len(self.spec.signals))

    def _first_outputs(self, given: dict[str, float]) -> dict[str, float]:
        """For priors that start from a reading: as given, as the known states imply, or 0."""
        plant = self.model.plant
        starts = {s.symbol: plant.nominal(s.initial) for s in plant.states}
        starts |= {s.symbol: number(given[s.name]) for s in plant.states if s.name in given}
        readings = (sp.S(plant.nominal(output).xreplace(starts)) for output in plant.outputs)
        return {
            name: given.get(name, float(reading) if reading.is_Number else 0.0)
            for name, reading in zip(self.spec.outputs, readings, strict=True)
        }

    def _values(
        self, k: Scalar, past: Sequence[Scalar] | Matrix, draws: Draws
    ) -> dict[sp.Symbol, Scalar]:
        symbols = [*(signal(*entry) for entry in self.past), *self.normal, *self.uniform]
        values = dict(zip(symbols, [*past, *draws[0], *draws[1]], strict=True))
        return values | {SAMPLE: k, TIME: k * self.spec.sample_time}

    def _drawn(self, name: str, kind: str) -> sp.Symbol:
        symbol = sp.Symbol(f"@draw_{name}")
        self._kinds[symbol] = kind
        return symbol

    def _signals(self) -> dict[sp.Symbol, sp.Expr]:
        middles = typical_levels(self.spec)
        rules = dict.fromkeys(self.spec.inputs, sp.S.Zero)
        rules |= {name: number(middles[name]) for name in self.spec.schedule}
        rules |= self.scenario.signals
        rules |= zip(self.spec.outputs, self.model.plant.outputs, strict=True)
        return {signal(name): rule for name, rule in rules.items()}

    def _noises(self) -> dict[sp.Symbol, sp.Expr]:
        plant = self.model.plant
        # A sensor's noise level may depend on its reading: take the reading without the noise.
        quiet = {noise.symbol: sp.S.Zero for noise in plant.noises}
        readings = zip(self.spec.outputs, plant.outputs, strict=True)
        clean = {signal(name): output.xreplace(quiet) for name, output in readings}
        in_outputs = set(symbols_in(*plant.outputs))
        rules = {}
        for noise in plant.noises:
            spread = noise.spread
            size = Power(spread.size, 0.5) if spread.kind == "variance" else spread.size
            draw = self._drawn(noise.symbol.name, "uniform" if spread.kind == "bound" else "normal")
            rules[noise.symbol] = draw * (
                size.xreplace(clean) if noise.symbol in in_outputs else size
            )
        return rules

    def _disturbances(self) -> dict[sp.Symbol, sp.Expr]:
        rules = {}
        for name, disturbance in self.spec.disturbances.items():
            if name in self.scenario.disturbances:
                rules[sp.Symbol(name)] = self.scenario.disturbances[name] - disturbance.center
            elif disturbance.bound is not None:
                rules[sp.Symbol(name)] = disturbance.bound * self._drawn(name, "uniform")
        return rules

    def _faults(self) -> dict[sp.Symbol, sp.Expr]:
        rules = {}
        for name, injection in self.scenario.faults.items():
            profile = self.spec.faults[name].profile
            shape = 1 if profile is None else profile.xreplace({AGE: SAMPLE - injection.at})
            value = Where(AtMost(injection.at, SAMPLE), injection.size * shape, 0)
            if injection.until is not None:
                value = Where(Less(SAMPLE, injection.until), value, 0)
            rules[sp.Symbol(name)] = value
        return rules

    def _ordered(self, rules: dict[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        uses = {
            s: [other for other in symbols_in(rule) if other in rules] for s, rule in rules.items()
        }
        try:
            return {s: rules[s] for s in graphlib.TopologicalSorter(uses).static_order()}
        except graphlib.CycleError as error:
            names = [written_name(s) for s in error.args[1][:-1]]
            raise self.scenario.place.error(
                f"{quoted(names)} form an algebraic loop: each needs another's present value. "
                f"Use a past value, such as {names[0]}[k-1]"
            ) from None
