"""The innovations of recordings at any trial of the variables, from one compiled filter."""

import copy
from collections.abc import Hashable, Sequence
from dataclasses import replace
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdigen.calibration.fit.variables import Variables
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.emit.kalman.likelihood import compile_filter
from fdigen.model.build import detector_model
from fdigen.model.coefficients import Coefficients, terms_of
from fdigen.model.discrete import DiscreteModel
from fdigen.model.tunable import dependents
from fdigen.scalar.matrix import Floats

Mask = NDArray[np.bool_]

# The whitened innovation that stands for a breakdown of the filter.
BROKEN = 1e30
REMEMBERED = 200


class Innovations(NamedTuple):
    """Samples by outputs. All is 0 where an output is missing, or is spent on an unknown input."""

    whitened: Floats
    log_deviation: Floats
    tested: Mask


class Likelihood:
    """It takes nothing from the part of the outputs that the inputs named in `blind` can move."""

    def __init__(self, variables: Variables, blind: Sequence[str] = ()) -> None:
        self.variables, self.blind, self.outputs = (
            variables,
            tuple(blind),
            len(variables.spec.outputs),
        )
        names = [symbol.name for symbol in variables.symbols]
        self._free = sorted(dependents(variables.trial(variables.start), names), key=str)
        self._compiled: dict[Hashable, tuple[Coefficients, ModuleType]] = {}
        self._bound: dict[bytes, tuple[ModuleType, list[float]]] = {}
        self._own: Sequence[Floats] | None = None
        self.compilations = 0

        near = _near(variables.start, 1e-3)
        self._probes = [self._model(_near(variables.start, 1e-2)), self._model(near)]
        # The first samples only locate the states with a wide prior, whose width is arbitrary.
        self._vague = sum(state.spread is None for state in self._probes[0].plant.states)
        self._states = len(self._probes[0].plant.states)
        # The variables that the model stage turns into numbers. Only those need it run again.
        self.baked = np.zeros(len(near), dtype=bool)
        first, second = (terms_of(probe.plant) for probe in self._probes)
        for i, step in enumerate(np.diag(near - variables.start) if first != second else ()):
            self._probes.append(self._model(near + step))
            self.baked[i] = terms_of(self._probes[-1].plant) != second
        # Round numbers make poles coincide and dead times whole. The model is then a special case
        # of fewer states, where the likelihood has no slope.
        self.start = np.where(self.baked, _near(variables.start, 1e-2), variables.start)
        self.start = np.clip(self.start, variables.low, variables.high)

    def innovations(self, x: Floats, recordings: Sequence[Floats]) -> Innovations:
        """One recording after another. Raises an `FdigenError` if no such model exists."""
        whitened, scales, _ = self._run(x, recordings)
        broken = ~((np.abs(whitened) < BROKEN) & np.isfinite(scales))
        whitened[broken], scales[broken] = BROKEN, 1.0
        return Innovations(whitened, -np.log(np.where(scales > 0, scales, 1.0)), scales > 0)

    def errors(self, x: Floats, recordings: Sequence[Floats], starts: Mask) -> Floats:
        """Measured minus simulated outputs, in runs from the filter's estimate at each start."""
        errors = np.concatenate(recordings)[:, -self.outputs :]
        errors[np.isinf(errors)] = np.nan
        errors -= np.clip(self.simulated(x, recordings, starts), -BROKEN, BROKEN)
        for column, name in zip(errors.T, self.variables.spec.outputs, strict=True):
            if period := self.variables.spec.reading(name).period:
                column -= period * np.round(column / period)
        return errors

    def simulated(self, x: Floats, recordings: Sequence[Floats], starts: Mask) -> Floats:
        """NaN before a recording's first start, and infinite where the numbers break down."""
        return self._run(x, recordings, starts)[2]

    def with_own(self, own: Sequence[Floats]) -> "Likelihood":
        """In which each recording has variables of its own. Those that are NaN follow the trial."""
        apart = copy.copy(self)
        apart._own = own
        return apart

    def follow(self, x: Floats) -> bool:
        """Takes up the integrator that the detector will have at `x`. Whether that is a change."""
        model = self._model(x)
        if self.baked.any() or _structure(model) == _structure(self._probes[0]):
            return False
        self._probes.insert(0, model)
        self._bound.clear()
        return True

    def _run(
        self, x: Floats, recordings: Sequence[Floats], starts: Mask | None = None
    ) -> tuple[Floats, Floats, Floats]:
        ends = np.cumsum([len(rows) for rows in recordings])
        whitened, scales = np.zeros((2, ends[-1], self.outputs))
        ahead = np.full_like(whitened, np.nan)
        starts = np.zeros(ends[-1], dtype=bool) if starts is None else starts
        shared = self._values(x) if self._own is None else None
        for i, (rows, end) in enumerate(zip(recordings, ends, strict=True)):
            own = self._own[i] if self._own else x
            module, values = shared or self._values(np.where(np.isnan(own), x, own))
            part = slice(end - len(rows), end)
            series = whitened[part], scales[part], starts[part], ahead[part]
            module.innovations(np.zeros(module.SIZE), values, rows, *series)
            resumed = np.flatnonzero(np.diff(np.isinf(rows[:, -1]).astype(int)) < 0)
            if self._vague or len(resumed):
                tested = np.flatnonzero(scales[part].any(axis=1))
                # After a lapse, every state has a wide prior.
                late = np.searchsorted(tested, resumed)[:, None] + np.arange(self._states)
                spent = part.start + np.append(
                    tested[: self._vague], tested[late[late < len(tested)]]
                )
                whitened[spent] = scales[spent] = 0.0
        return whitened, scales, ahead

    def _values(self, x: Floats) -> tuple[ModuleType, Floats]:
        module, numbers = self._bind(x)
        known = self.variables.trial(x).values
        return module, np.array([*(known[symbol] for symbol in self._free), *numbers], dtype=float)

    def _model(self, x: Floats) -> DiscreteModel:
        """The variables stay symbols in it, as far as the model stage lets them."""
        model = detector_model(self.variables.trial(x))
        spec = model.plant.spec
        known = {s: value for s, value in spec.parameters.items() if s not in self._free}
        plant = replace(model.plant, spec=replace(spec, parameters=known))
        return DiscreteModel(plant, model.integrator)

    def _bind(self, x: Floats) -> tuple[ModuleType, list[float]]:
        key = x[self.baked].tobytes()
        if key not in self._bound:
            if len(self._bound) > REMEMBERED:
                del self._bound[next(iter(self._bound))]
            self._bound[key] = self._numbers(self._model(x) if key else self._probes[0], x)
        return self._bound[key]

    def _numbers(self, model: DiscreteModel, x: Floats) -> tuple[ModuleType, list[float]]:
        """Compiles again only for a new structure, as when a dead time gains a whole sample."""
        structure = _structure(model)
        if structure in self._compiled:
            coefficients, module = self._compiled[structure]
            if (numbers := coefficients.values(model.plant)) is not None:
                return module, numbers
        self._probes += [model, self._model(_near(x, 1e-6))]
        coefficients = Coefficients([p.plant for p in self._probes if _structure(p) == structure])
        plain = detector_model(self.variables.trial(x))
        module = compile_filter(
            UnknownInputs(DiscreteModel(coefficients.plant(), model.integrator), self.blind, plain),
            [*self._free, *coefficients.symbols],
        )
        self._compiled[structure] = coefficients, module
        self.compilations += 1
        return module, coefficients.values(model.plant) or []


def _near(x: Floats, share: float) -> Floats:
    """Other variables, at which no number is 0 or 1 by coincidence."""
    return x + share * np.sqrt(2 + np.arange(len(x))) * np.where(x == 0, 1e-3, x)


def _structure(model: DiscreteModel) -> Hashable:
    return tuple(model.plant.state_symbols), model.integrator
