"""The one form that every kind of model takes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import sympy as sp

from fdigen.spec.symbols import number, past_state_of, replaced, signal_of, symbols_in
from fdigen.spec.types import Range, Spec, Spread


@dataclass(frozen=True)
class State:
    """`initial` may use the first sample's signals. With no `spread`, the spec gave none."""

    name: str
    symbol: sp.Symbol
    initial: sp.Expr
    spread: Spread | None
    role: Literal["state", "unknown", "delay"] = "state"
    range: Range | None = None


@dataclass(frozen=True)
class Noise:
    """A white noise, independent of the others. Its centre is in the equations, so it has none."""

    name: str
    symbol: sp.Symbol
    spread: Spread


@dataclass(frozen=True)
class Guess:
    """Where Newton's method starts for one unknown: at `first`, or at its last `solution`."""

    first: float
    solution: sp.Expr


@dataclass(frozen=True)
class Plant:
    """Equations in the states, the signals, and the drivers: faults, noises and disturbances.

    The first `len(flows)` states are continuous: their next value is the integral of `flows`
    plus `updates`. For the others, `updates` is the next value. `densities` are white noises
    in `flows`, by state index. All drivers are zero in the nominal plant.

    A DAE's `variables` are solved for, and written out wherever they were used. The `guesses` are
    symbols in those solutions. Their first values serve, but the last solutions serve better.
    """

    spec: Spec
    states: tuple[State, ...]
    flows: tuple[sp.Expr, ...]
    updates: tuple[sp.Expr, ...]
    outputs: tuple[sp.Expr, ...]
    noises: tuple[Noise, ...]
    densities: Mapping[int, Spread]
    notes: tuple[str, ...] = ()
    variables: Mapping[str, sp.Expr] = field(default_factory=dict)
    guesses: Mapping[sp.Symbol, Guess] = field(default_factory=dict)

    @cached_property
    def values(self) -> dict[sp.Symbol, float]:
        return self.spec.values | {symbol: guess.first for symbol, guess in self.guesses.items()}

    @property
    def state_symbols(self) -> list[sp.Symbol]:
        return [state.symbol for state in self.states]

    @property
    def state_names(self) -> list[str]:
        return [state.name for state in self.states]

    @property
    def drivers(self) -> list[sp.Symbol]:
        """Faults, then noises, then disturbances."""
        return [
            *map(sp.Symbol, self.spec.faults),
            *(noise.symbol for noise in self.noises),
            *map(sp.Symbol, self.spec.disturbances),
        ]

    @property
    def prior_expressions(self) -> list[sp.Expr]:
        spreads = [state.spread.size for state in self.states if state.spread]
        return [*(state.initial for state in self.states), *spreads]

    @property
    def expressions(self) -> list[sp.Expr]:
        """All that is evaluated at each sample."""
        spreads = [*(noise.spread for noise in self.noises), *self.densities.values()]
        bounds = [d.bound for d in self.spec.disturbances.values() if d.bound is not None]
        return [*self.flows, *self.updates, *self.outputs, *(s.size for s in spreads), *bounds]

    @cached_property
    def _nominal(self) -> dict[sp.Symbol, sp.Expr]:
        numbers = {symbol: number(value) for symbol, value in self.values.items()}
        return numbers | dict.fromkeys(self.drivers, sp.S.Zero)

    def nominal(self, expression: sp.Expr) -> sp.Expr:
        """The expression with numbers for the parameters and zero for the drivers."""
        return replaced(expression, self._nominal)


def signal_lags(*expressions: sp.Expr) -> dict[str, int]:
    """The signals that the expressions use, each with how far back they look."""
    return _longest(map(signal_of, symbols_in(*expressions)))


def state_lags(*expressions: sp.Expr) -> dict[str, int]:
    """Likewise the states and faults whose past values they use."""
    return _longest(map(past_state_of, symbols_in(*expressions)))


def _longest(uses: Iterable[tuple[str, int] | None]) -> dict[str, int]:
    lags: dict[str, int] = {}
    for name, lag in filter(None, uses):
        lags[name] = max(lag, lags.get(name, 0))
    return lags
