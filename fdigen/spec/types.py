"""A validated spec: every name resolved, and every expression parsed.

Expressions keep parameters as symbols; `Spec.values` has their numbers.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import sympy as sp

from fdigen.errors import Place
from fdigen.spec.evaluate import constant

Range = tuple[float, float]
# A signal is well outside what was `seen` once it passes an end by this share of the range, or of
# the value if it never moved. The same operation passes a log's extremes by less, and a model that
# fits within them is about as good there.
SEEN_MARGIN = 0.1


@dataclass(frozen=True)
class Spread:
    """How uncertain a quantity is, in the words that the spec used."""

    kind: Literal["std", "variance", "density", "bound"]
    size: sp.Expr
    place: Place = field(compare=False)
    center: sp.Expr = sp.S.Zero

    @property
    def variance(self) -> sp.Expr:
        """A bound is read as a uniform distribution."""
        if self.kind == "bound":
            return self.size**2 / 3
        return self.size**2 if self.kind == "std" else self.size


@dataclass(frozen=True)
class Prior:
    initial: sp.Expr
    spread: Spread | None
    range: Range | None = None


@dataclass(frozen=True)
class Reading:
    """How a signal is read. A slow output's readings are at the multiples of `every`."""

    column: str | None = None
    unit: str | None = None
    period: float | None = None
    range: Range | None = None
    every: int = 1
    held: bool = False
    seen: Range | None = None


@dataclass(frozen=True)
class Unknown:
    prior: Prior
    drift: Spread | None
    free: bool


@dataclass(frozen=True)
class Disturbance:
    center: sp.Expr
    bound: sp.Expr | None
    decouple: Literal["true", "false", "auto"]


@dataclass(frozen=True)
class Fault:
    """`profile` is in `symbols.AGE`, or None for an arbitrary shape.

    In the equations, a fault with a `failure` adds to its input or output, as a bias does.
    """

    profile: sp.Expr | None
    site: Literal["input", "output", "state", "parameter"] | None = None
    target: str | None = None
    gain: bool = False
    limit: float | None = None
    failure: Literal["stuck", "noise"] | None = None
    range: Range | None = None

    @property
    def sign(self) -> float:
        """1 or -1 if its range allows sizes of that sign alone, and else 0."""
        low, high = self.range if self.range and not self.failure else (-1, 1)
        return float(low >= 0) - float(high <= 0)


@dataclass(frozen=True)
class Noises:
    """A group is by name, or a whole covariance matrix."""

    process: Mapping[str, Spread] | sp.ImmutableMatrix
    measurement: Mapping[str, Spread] | sp.ImmutableMatrix
    sources: Mapping[str, Spread]
    equation: Mapping[str, Spread]


@dataclass(frozen=True)
class Vertex:
    weight: sp.Expr
    equations: Mapping[str, sp.Expr]
    outputs: Mapping[str, sp.Expr]


@dataclass(frozen=True)
class Dynamics:
    """An `ode`, `difference`, `state_space` or `static` model. The equations blend any vertices."""

    continuous: bool
    states: Mapping[str, Prior]
    equations: Mapping[str, sp.Expr]
    outputs: Mapping[str, sp.Expr]
    vertices: tuple[Vertex, ...] = ()
    discretization: str | None = None
    substeps: int | None = None
    linearize: Literal["estimate", "trajectory", "at"] = "estimate"
    operating_point: Mapping[str, sp.Expr] | None = None


@dataclass(frozen=True)
class Dae(Dynamics):
    """A `dae`, or a `state_space` with `E`, as it was written: it may have no solution.

    `equations` are by label, and are zero. They hold the states' `symbols.derivative`, and the
    `variables`, which map to their first guesses. A state with no derivative is a variable too.
    """

    variables: Mapping[str, sp.Expr] = field(default_factory=dict)


@dataclass(frozen=True)
class Diagram:
    """A `transfer` model, in `symbols.LAPLACE` or `symbols.SHIFT`."""

    equations: Mapping[str, sp.Expr]
    outputs: Mapping[str, sp.Expr]


@dataclass(frozen=True)
class Regression:
    outputs: Mapping[str, sp.Expr]


@dataclass(frozen=True)
class Settings:
    """The `detector` section. None leaves the choice to the method."""

    method: str = "glr"
    false_alarm_rate: float = 1e-6
    threshold: float | None = None
    calibrated_for: float | None = None
    threshold_from: str | None = None
    window: int = 50
    min_age: int = 0
    isolation: str | None = None
    isolation_level: float = 0.01
    onset: int | None = None
    energy_window: int | None = None
    forgetting: float | None = None
    generators: int | None = None
    observer: Mapping[str, Any] | None = None
    update: str = "always"
    confirm: int = 1
    after_alarm: str = "continue"
    most_faults: int = 1
    slow: Mapping[str, float] | None = None
    limits: Mapping[str, Mapping[str, float]] | None = None
    valid_when: sp.Expr | None = None
    search: str = "window"


@dataclass(frozen=True)
class Injection:
    """A signal is stuck wherever `size` is not 0: at `value`, or else at its last value."""

    at: int
    until: int | None
    size: sp.Expr
    value: sp.Expr | None = None


@dataclass(frozen=True)
class Expectation:
    alarm: bool
    fault: str | None
    within: int | None
    probability: float


@dataclass(frozen=True)
class Scenario:
    """`draws` says which symbols are 'uniform' in ±1 and which standard 'normal'."""

    name: str
    samples: int
    place: Place = field(compare=False)
    signals: Mapping[str, sp.Expr] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    disturbances: Mapping[str, sp.Expr] = field(default_factory=dict)
    faults: Mapping[str, Injection] = field(default_factory=dict)
    expect: Expectation | None = None
    draws: Mapping[sp.Symbol, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Spec:
    """`parameters` come after those that they use.

    `document` is the spec as plain data, and `written` the same before `repeat` was expanded.
    """

    name: str
    description: str
    sample_time: float
    parameters: Mapping[sp.Symbol, sp.Expr]
    inputs: tuple[str, ...]
    schedule: Mapping[str, tuple[float, float]]
    unknowns: Mapping[str, Unknown]
    disturbances: Mapping[str, Disturbance]
    model: Dynamics | Diagram | Regression
    noise: Noises
    faults: Mapping[str, Fault]
    detector: Settings
    scenarios: Mapping[str, Scenario]
    place: Place = field(compare=False)
    document: Mapping[str, Any] = field(compare=False, repr=False)
    readings: Mapping[str, Reading] = field(default_factory=dict)
    parameter_ranges: Mapping[str, Range] = field(default_factory=dict)
    tunable: tuple[str, ...] = ()
    written: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    # The `let` names, each after those it uses. They are written out, here and in the model,
    # unless the spec was loaded `bare`.
    lets: Mapping[str, sp.Expr] = field(default_factory=dict, compare=False, repr=False)

    def reading(self, name: str) -> Reading:
        return self.readings.get(name, Reading())

    @property
    def seen(self) -> dict[str, Range]:
        """By signal that has a `seen`: the ends past which it is well outside."""
        return {
            name: (low - margin, high + margin)
            for name, reading in self.readings.items()
            for low, high in filter(None, [reading.seen])
            for margin in [SEEN_MARGIN * (high - low or abs(high))]
        }

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self.model.outputs)

    @property
    def signals(self) -> tuple[str, ...]:
        return (*self.inputs, *self.schedule, *self.outputs)

    @property
    def values(self) -> dict[sp.Symbol, float]:
        values: dict[sp.Symbol, float] = {}
        for symbol, definition in self.parameters.items():
            values[symbol] = constant(definition, values)
        return values
