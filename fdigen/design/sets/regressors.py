"""Derives `|y - offset - slopes @ unknowns| <= error` for each output, as floats or as a program.

A model with states becomes a regression by reading the states off the sensors, and stepping them
once. Ball arithmetic carries the sensors' noise through that step.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from fdigen.design.sets.bounded import noise_bounds
from fdigen.design.sets.deviation import deviation, size_of
from fdigen.design.sets.measured_states import Sensors, Terms, radius_of
from fdigen.design.sets.unknowns import Unknowns
from fdigen.model.affine import require_affine, split
from fdigen.model.discrete import NUMBERS, DiscreteModel
from fdigen.model.plant import Plant, signal_lags
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Program, Scalar
from fdigen.scalar.space import Space
from fdigen.spec.evaluate import Evaluator, Values
from fdigen.spec.symbols import PHASE, SAMPLE, TIME, number, past_state_of, signal
from fdigen.spec.types import Diagram


class Box(NamedTuple):
    center: Matrix
    radius: Matrix


@dataclass(frozen=True)
class _LookingBack(Plant):
    """A plant whose detector reads signals further back than its equations do."""

    read: tuple[sp.Symbol, ...] = ()

    @property
    def expressions(self) -> list[sp.Expr]:
        return [*super().expressions, *self.read]


class Regressors:
    """A table has a row for each quantity: its offset, its slopes, and last its error."""

    def __init__(self, model: DiscreteModel, unknowns: Unknowns) -> None:
        plant, spec = model.plant, model.plant.spec
        _refuse_other_models(model)
        self.spec, self.unknowns, self.integrator = spec, unknowns, model.integrator
        self._states = [state.symbol for state in plant.states if state.role == "state"]
        delays = {s.symbol: past_state_of(s.symbol) for s in plant.states if s.role == "delay"}
        self._past = {s: at for s, at in delays.items() if at and at[0] not in spec.faults}
        zero = [*map(sp.Symbol, spec.faults), *(delays.keys() - self._past.keys())]
        fixed = plant.values | {sp.Symbol(n): value for n, value in unknowns.known.items()}
        healthy = {s: number(v) for s, v in (fixed | dict.fromkeys(zero, 0.0)).items()}
        outputs, flows, updates, sizes = (
            [sp.S(expression.xreplace(healthy)) for expression in group]
            for group in (plant.outputs, plant.flows, plant.updates, noise_bounds(plant))
        )
        noises = plant.drivers[len(spec.faults) :]
        self._uncertain = [*self._states, *self._past, *noises]
        self.sensors = Sensors(spec, self._states, outputs, dict(zip(noises, sizes, strict=True)))

        at_equations = [spec.place / "model" / "equations" / state.name for state in self._states]
        for expression, place in zip(flows or updates, at_equations, strict=False):
            require_affine(expression, unknowns.symbols, place, "use the method 'glr'")
        updates = updates[: len(self._states)]
        if self.integrator and self.integrator.substeps * len(self.integrator.scheme.stages) == 1:
            # One Euler step is a difference equation, in which a noise's effects can cancel.
            steps = zip(self._states, flows, updates, strict=True)
            period, start = number(spec.sample_time), {PHASE: sp.S.Zero}
            updates = [x + period * flow.xreplace(start) + kick for x, flow, kick in steps]
            flows = []
        self._flows, self._updates = self._terms(flows), self._terms(updates)
        rests = dict(enumerate(outputs)) | self.sensors.rests
        self._outputs = self._terms(list(rests.values()))
        self._depth = max(signal_lags(*plant.expressions).values(), default=0) + self.delay
        self._depth += max((lag for _, lag in self._past.values()), default=0)
        self._signals = [[signal(n, lag) for lag in range(self._depth + 1)] for n in spec.signals]

        read = tuple(signal(*need) for needs in self.needs for need in needs.items())
        parts = {field.name: getattr(plant, field.name) for field in fields(Plant)}
        self.model = DiscreteModel(_LookingBack(**parts, read=read), model.integrator, model.hold)

    @property
    def delay(self) -> int:
        """An output tells of the unknowns so many samples ago."""
        return 1 if self._states else 0

    @property
    def terms(self) -> Terms:
        """The outputs' table as expressions, which is the whole of it where there is no state."""
        return self._outputs

    @cached_property
    def needs(self) -> list[dict[str, int]]:
        """By output: the signals that must be good, and how far back, for it to be tested."""
        return [
            {name: 0} | signal_lags(*used)
            for name, used in zip(self.spec.outputs, self._uses, strict=True)
        ]

    @cached_property
    def uses_box(self) -> bool:
        return any(sp.Symbol("@box") in used for used in self._uses)

    def table(self, values: Values, box: Box, space: Space = NUMBERS) -> Matrix:
        """The outputs' table. It holds for unknowns in the box, and noises within their bounds."""
        around = _balls(self.unknowns.symbols, *box)
        now = self._point(values, 0) | around
        table = _evaluated(self._outputs, now)
        if not self._states:
            return self._from_physics(table, "outputs", now, space)
        before = self._point(values, 1) | around
        state = _evaluated(self._updates, before)
        if self._flows:
            state = state + self._integrated(before, box, space)
        else:
            state = self._from_physics(state, "next_state", before, space)
        return matrix.array(table + _mixed(self.sensors.readout, state))

    def _from_physics(self, table: Matrix, kind: str, point: Values, space: Space) -> Matrix:
        """In a module, the offsets are its equations' values where the unknowns are zero."""
        if space.physics is None or space.program is None:
            return table
        kept = {s: v if isinstance(v, Node) or np.isfinite(v) else 0.0 for s, v in point.items()}
        kept |= dict.fromkeys(self.unknowns.symbols, space.program.argument("0.0"))
        kept |= {sp.Symbol(name): value for name, value in self.unknowns.known.items()}
        x = matrix.array([kept.get(symbol, 0.0) for symbol in self.model.plant.state_symbols])
        if kind == "next_state":
            values = self.model.next_state(x, kept, space)
        else:
            at = self.model.evaluator(x, kept)
            values = space.physics.value(self.model.functions[kind], at, space)
        table = table.astype(object)
        table[:, 0] = values[: len(table)]
        return table

    def _terms(self, expressions: Sequence[sp.Expr]) -> Terms:
        symbols, radii = self.unknowns.symbols, {s: radius_of(s) for s in self._uncertain}
        centers, spreads = [sp.S.One, *symbols], [sp.S.Zero, *map(radius_of, symbols)]
        rows = []
        for expression in expressions:
            whole = split(expression, symbols)
            parts = [whole.offset, *whole.slopes]
            pieces = [split(part, self._uncertain) for part in parts]
            errors = [
                deviation(piece.bent, radii) * (size_of(center) + spread)
                for piece, center, spread in zip(pieces, centers, spreads, strict=True)
            ]
            # What enters linearly is gathered first, so that x - a x gives |1 - a|, not 1 + |a|.
            for i, radius in enumerate(radii.values()):
                gains = [piece.slopes[i] for piece in pieces]
                if any(gain != 0 for gain in gains):
                    middle = size_of(matrix.dot(gains, centers))  # type: ignore[arg-type]
                    errors.append(radius * (middle + np.dot(list(map(size_of, gains)), spreads)))
            rows.append([*parts, sp.Add(*errors)])
        return rows

    def _point(self, values: Values, lag: int) -> dict[sp.Symbol, Scalar]:
        """Signals, and the balls of the noises and states, as they were `lag` samples ago."""
        point = self.sensors.read(self._earlier(values, lag))
        for symbol, (name, age) in self._past.items():
            then, state = self.sensors.read(self._earlier(values, lag + age)), sp.Symbol(name)
            point |= {symbol: then[state], radius_of(symbol): then[radius_of(state)]}
        return point

    def _earlier(self, values: Values, lag: int) -> dict[sp.Symbol, Scalar]:
        # A signal that is not kept is one that no result depends on.
        shifted = {
            now: values.get(history[i + lag], np.nan) if i + lag < len(history) else np.nan
            for history in self._signals
            for i, now in enumerate(history)
        }
        time = values[TIME] - lag * self.spec.sample_time
        return shifted | {SAMPLE: values[SAMPLE] - lag, TIME: time}

    def _integrated(self, point: Values, box: Box, space: Space) -> Matrix:
        """Runge-Kutta stages are not affine in the unknowns, but the flow at each of them is.

        So each stage is a ball around where the box's centre leads, and what it leaves open
        joins the error. That part shrinks with the box.
        """
        assert self.integrator is not None
        scheme, count = self.integrator.scheme, self.integrator.substeps
        step, period = self.spec.sample_time / count, self.spec.sample_time
        slopes = [0.0] * len(box.center)
        start = [[point[x], *slopes, point[radius_of(x)]] for x in self._states]

        def substep(turn: Scalar, carried: list[Scalar]) -> tuple[list[Scalar], Scalar]:
            state, rates = matrix.array(carried).reshape(len(start), -1), list[Matrix]()

            def ahead(weights: Sequence[float]) -> Matrix:
                # No explicit scheme here has a negative weight, so errors add like the rest.
                pairs = zip(weights, rates, strict=True)
                return sum((rate * (weight * step) for weight, rate in pairs if weight), state)

            for *earlier, _ in scheme.stages:
                stage, phase = ahead(earlier), (turn + sum(earlier)) * (1 / count)
                centers = [row[0] + matrix.dot(row[1:-1], box.center) for row in stage]
                radii = [row[-1] + matrix.dot(_sizes(row[1:-1]), box.radius) for row in stage]
                inside = {**point, PHASE: phase, TIME: point[TIME] + phase * period}
                inside |= _balls(self._states, centers, radii)
                terms = _evaluated(self._flows, inside)
                rates.append(self._from_physics(terms, "rates", inside, space))
            return list(ahead(scheme.weights).flat), 0.0

        flat = [entry for row in start for entry in row]
        end = ops.repeat(count, substep, flat, space.program, "substep")
        return matrix.array(end).reshape(len(start), -1)

    @cached_property
    def _uses(self) -> list[set[sp.Symbol]]:
        """By output, the signals that its row depends on, found by tracing it."""
        program, size = Program("probe", ""), len(self.unknowns.names)
        symbols = [SAMPLE, TIME, sp.Symbol("@box"), *(s for past in self._signals for s in past)]
        values = {symbol: program.fresh("load", symbol) for symbol in symbols}
        side = np.full(size, values[sp.Symbol("@box")], dtype=object)
        uses = []
        for row in self.table(values, Box(side, side)):
            seen, waiting = set(), list(row)
            while waiting:
                if isinstance(node := waiting.pop(), Node) and node not in seen:
                    seen.add(node)
                    waiting += node.args
            uses.append({node.args[0] for node in seen if node.op == "load"})
        return uses


def _refuse_other_models(model: DiscreteModel) -> None:
    spec, place = model.plant.spec, model.plant.spec.place / "model"
    if isinstance(spec.model, Diagram):
        raise (place / "kind").error(
            "'set_membership' needs a regression, or states that are all measured. Write the "
            "diagram as 'kind: regression', or use the method 'glr' or 'whitening'"
        )
    if getattr(spec.model, "linearize", None) == "trajectory":
        raise (place / "linearize").error(
            "'set_membership' linearizes nothing. Remove the key, or use the method 'glr'"
        )
    if model.integrator and any(stage[-1] for stage in model.integrator.scheme.stages):
        raise (place / "discretization").error(
            "'set_membership' cannot bound an implicit step, which this model takes. Set "
            "'discretization: {method: rk4}' with enough 'substeps', or use the method 'glr'"
        )
    for name, disturbance in spec.disturbances.items():
        if disturbance.decouple == "true":
            raise (spec.place / "disturbances" / name).error(
                "'set_membership' cannot decouple a disturbance. Give it a 'bound' and no "
                "'decouple', so that it joins the error bound, or use the method 'suio'"
            )


def _balls(
    symbols: Sequence[sp.Symbol],
    centers: Sequence[Scalar] | Matrix,
    radii: Sequence[Scalar] | Matrix,
) -> dict[sp.Symbol, Scalar]:
    return dict(zip([*symbols, *map(radius_of, symbols)], [*centers, *radii], strict=True))


def _evaluated(terms: Terms, point: Mapping[sp.Symbol, Scalar]) -> Matrix:
    at = Evaluator(point)
    return matrix.array([[at(term) for term in row] for row in terms])


def _sizes(values: Matrix) -> Matrix:
    return matrix.array([ops.call("abs", value) for value in values])


def _mixed(weights: Matrix, table: Matrix) -> Matrix:
    """The table of `weights @ quantities`. A row with no weight passes on no NaN."""
    mixed = np.zeros((len(weights), table.shape[1]), dtype=object)
    for i, j in zip(*np.nonzero(weights), strict=True):
        mixed[i, :-1] += table[j, :-1] * float(weights[i, j])
        mixed[i, -1] += table[j, -1] * abs(float(weights[i, j]))
    return mixed
