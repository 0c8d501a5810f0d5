"""One sample of a scenario, as floats or as a program."""

import graphlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from fdigen.errors import quoted
from fdigen.model.build import true_model
from fdigen.model.discrete import NUMBERS
from fdigen.model.plant import signal_lags, state_lags
from fdigen.model.readings import (
    actuator_rules,
    has_reading,
    output_rules,
    true_outputs,
    while_injected,
)
from fdigen.model.typical import typical_levels
from fdigen.scalar import matrix
from fdigen.scalar.matrix import Floats, Matrix
from fdigen.scalar.program import Scalar
from fdigen.scalar.space import Space
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.functions import Power, Where
from fdigen.spec.sizes import check_past
from fdigen.spec.symbols import (
    AGE,
    SAMPLE,
    TIME,
    number,
    past_state,
    replaced,
    signal,
    symbols_in,
    written_name,
)
from fdigen.spec.types import Scenario, Spec

# One row each of standard normal numbers and of numbers uniform in ±1.
Draws = tuple[Sequence[Scalar], Sequence[Scalar]]


class _Carried(NamedTuple):
    """A value that starts as `first`, and is then what `source` was a sample ago."""

    name: str
    source: sp.Expr
    first: sp.Expr


def _with_fixed_unknowns(spec: Spec, scenario: Scenario) -> Spec:
    """A `free` unknown is drawn anew at each sample, unless the scenario gives its true value."""
    fixed = {
        n: replace(u, free=False) for n, u in spec.unknowns.items() if n in scenario.parameters
    }
    return replace(spec, unknowns={**spec.unknowns, **fixed})


class Simulation:
    """Its memory is the true state, then the past values that anything reads."""

    def __init__(self, spec: Spec, scenario: Scenario) -> None:
        self.spec, self.scenario = spec, scenario
        self.model = true_model(_with_fixed_unknowns(spec, scenario), scenario)
        plant, self._kinds = self.model.plant, dict(scenario.draws)
        rules = self._inputs() | output_rules(plant, scenario) | self._noises()
        rules |= self._disturbances()
        self._loud = self._kinds.keys() - scenario.draws.keys()
        rules |= self._faults() | actuator_rules(spec, scenario)
        read = {symbol.name.partition("@")[0] for symbol in symbols_in(*rules.values())}
        rules |= {sp.Symbol(name): e for name, e in plant.variables.items() if name in read}
        self._rules = self._ordered(rules)
        self.normal = [symbol for symbol, kind in self._kinds.items() if kind == "normal"]
        self.uniform = [symbol for symbol, kind in self._kinds.items() if kind == "uniform"]
        self._carried = self._past_values() | {
            symbol: _Carried(written_name(symbol), guess.solution, number(guess.first))
            for symbol, guess in plant.guesses.items()
        }
        self.memory_names = [*plant.state_names, *(c.name for c in self._carried.values())]

    def start(self, draws: Draws) -> Matrix:
        """The memory before sample 0, given that sample's draws."""
        plant, given = self.model.plant, {**self.scenario.parameters, **self.scenario.initial}
        driven = {*map(signal, (*self.spec.inputs, *self.spec.schedule))}
        driven |= {*map(sp.Symbol, plant.variables)}
        outputs = {signal(name): level for name, level in self._first_outputs(given).items()}
        x: list[Scalar] = [0.0] * len(plant.states)
        # Twice, since one input may read the states while another gives a state its start.
        for _ in range(2):
            at = self.model.evaluator(x, self._values(0.0, self._first_past(x), draws) | outputs)
            for symbol in (symbol for symbol in self._rules if symbol in driven):
                at[symbol] = at(self._rules[symbol])
            x = [given.get(s.name.split("[")[0], at(s.initial)) for s in plant.states]
        return matrix.array([*x, *self._first_past(x)])

    def sample(
        self, k: Scalar, memory: Matrix, draws: Draws, space: Space = NUMBERS
    ) -> tuple[Matrix, Matrix]:
        """The signals at sample k, and the memory for the next."""
        size = len(self.model.plant.states)
        values = self._values(k, memory[size:], draws)
        at: Evaluator = self.model.evaluator(memory[:size], values)
        for symbol, rule in self._rules.items():
            at[symbol] = values[symbol] = at(rule)
        past = [at(carried.source) for carried in self._carried.values()]
        state = self.model.next_state(memory[:size], values, space)
        return matrix.array([at(entry) for entry in self._row]), matrix.array([*state, *past])

    def finite(self, rows: Floats, first: int = 0) -> NDArray[np.bool_]:
        """For each row from sample `first` on: whether it has every value that it should."""
        good = np.isfinite(rows)
        for column in np.flatnonzero(self.spacings > 1):
            good[:, column] |= np.arange(first, first + len(rows)) % self.spacings[column] > 0
        return np.asarray(good.all(axis=1))

    @cached_property
    def _row(self) -> list[sp.Expr]:
        return [
            Where(has_reading(every), signal(name), sp.nan) if every > 1 else signal(name)
            for name, every in zip(self.spec.signals, self.spacings.tolist(), strict=True)
        ]

    @cached_property
    def spacings(self) -> NDArray[np.int64]:
        """The samples from each signal's value in a recording to its next."""
        readings = map(self.spec.reading, self.spec.signals)
        return np.array([1 if reading.held else reading.every for reading in readings])

    def draw(self, samples: int, seed: int | np.random.Generator) -> tuple[Floats, Floats]:
        random = np.random.default_rng(seed)
        normal = random.standard_normal((samples, len(self.normal)))
        return normal, random.uniform(-1, 1, (samples, len(self.uniform)))

    def run(self, samples: int, seed: int = 0, loudness: float = 1.0) -> Floats:
        """A short recording, interpreted. It ends early if the plant runs away.

        `loudness` scales all that is random, but for the scenario's own expressions and faults.
        """
        normal, uniform = self.draw(samples, seed)
        for draws, symbols in ((normal, self.normal), (uniform, self.uniform)):
            draws *= [loudness if symbol in self._loud else 1.0 for symbol in symbols]
        memory, rows = self.start((normal[0], uniform[0])), []
        reach = 1e6 * np.abs(memory).max(initial=1.0)
        with np.errstate(all="ignore"):
            for k in range(samples):
                signals, memory = self.sample(float(k), memory, (normal[k], uniform[k]))
                if k == 10:
                    reach = max(reach, 1e6 * np.abs(memory).max(initial=1.0))
                far = k > 10 and np.any(np.abs(memory) > reach)
                if far or not self.finite(signals[None], k)[0]:
                    break
                rows.append(signals)
        return np.array(rows).reshape(-1, len(self.spec.signals))

    def _first_outputs(self, given: dict[str, float]) -> dict[str, float]:
        """For priors that start from a reading: as given, as the known states imply, or 0."""
        plant = self.model.plant
        starts = {s.symbol: plant.nominal(s.initial) for s in plant.states}
        starts |= {s.symbol: number(given[s.name]) for s in plant.states if s.name in given}
        outputs = true_outputs(plant).values()
        readings = (replaced(plant.nominal(output), starts) for output in outputs)
        return {
            name: given.get(name, float(reading) if reading.is_Number else 0.0)
            for name, reading in zip(self.spec.outputs, readings, strict=True)
        }

    def _past_values(self) -> dict[sp.Symbol, _Carried]:
        """Of signals, and of whatever else the scenario's rules look back on."""
        plant, rules, given = self.model.plant, self._rules.values(), self.scenario.initial
        lags = signal_lags(*rules, *plant.expressions, *plant.prior_expressions)
        others = state_lags(*rules)
        check_past(others | lags, self.scenario.place)
        carried = {}
        for depths, past in ((lags, signal), (others, past_state)):
            for name, depth in depths.items():
                is_state = past is past_state and name in plant.state_names
                first = sp.Symbol(name) if is_state else number(given.get(name, 0.0))
                for lag in range(1, depth + 1):
                    if past(name, lag) not in plant.state_symbols:
                        label = f"{name}_{lag}_ago"
                        carried[past(name, lag)] = _Carried(label, past(name, lag - 1), first)
        return carried

    def _first_past(self, x: Sequence[Scalar]) -> list[Scalar]:
        at = self.model.evaluator(x, {})
        return [at(carried.first) for carried in self._carried.values()]

    def _values(
        self, k: Scalar, past: Sequence[Scalar] | Matrix, draws: Draws
    ) -> dict[sp.Symbol, Scalar]:
        symbols = [*self._carried, *self.normal, *self.uniform]
        values = dict(zip(symbols, [*past, *draws[0], *draws[1]], strict=True))
        return values | {SAMPLE: k, TIME: k * self.spec.sample_time}

    def _drawn(self, name: str, kind: str) -> sp.Symbol:
        symbol = sp.Symbol(f"@draw_{name}")
        self._kinds[symbol] = kind
        return symbol

    def _inputs(self) -> dict[sp.Symbol, sp.Expr]:
        middles = typical_levels(self.spec)
        rules = dict.fromkeys(self.spec.inputs, sp.S.Zero)
        rules |= {name: number(middles[name]) for name in self.spec.schedule}
        rules |= self.scenario.signals
        return {signal(name): rule for name, rule in rules.items()}

    def _noises(self) -> dict[sp.Symbol, sp.Expr]:
        plant = self.model.plant
        # A sensor's noise level may depend on its reading: take the reading without the noise.
        quiet = {noise.symbol: sp.S.Zero for noise in plant.noises}
        clean = {signal(n): replaced(output, quiet) for n, output in true_outputs(plant).items()}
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
        for name, fault in self.spec.faults.items():
            # Drawn in every scenario, so that runs with and without the fault share their noise.
            shape = self._drawn(name, "normal") if fault.failure == "noise" else fault.profile
            if (injection := self.scenario.faults.get(name)) and fault.failure != "stuck":
                shape = 1 if shape is None else shape.xreplace({AGE: SAMPLE - injection.at})
                rules[sp.Symbol(name)] = while_injected(injection, injection.size * shape)
        return rules

    def _ordered(self, rules: dict[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        uses = {
            s: [other for other in symbols_in(rule) if other in rules] for s, rule in rules.items()
        }
        try:
            return {s: rules[s] for s in graphlib.TopologicalSorter(uses).static_order()}
        except graphlib.CycleError as error:
            circle = [written_name(s).partition(".")[0] for s in error.args[1][:-1]]
            names = [name for name in dict.fromkeys(circle) if name not in self.spec.faults]
            raise self.scenario.place.error(
                f"{quoted(names)} form an algebraic loop: each needs another's present value. "
                f"Use a past value, such as {names[0]}[k-1]"
            ) from None
