"""How the plant itself responds to each fault, whatever the filter and the noise."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from fdigen.analysis.result import Modes
from fdigen.design.intake import Intake
from fdigen.design.kalman.diagnosability import slowest_mode
from fdigen.design.kalman.signatures import SignatureSystem, of_drivers, respond
from fdigen.design.operation.shapes import fault_shapes
from fdigen.errors import FdigenError
from fdigen.model.build import detector_model
from fdigen.model.discrete import DiscreteModel
from fdigen.model.jacobian import VectorFunction
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Diagram

# A rival may begin this many samples before or after the fault that it imitates.
SHIFT = 3
# Shares of a response that are left unexplained: by rounding, and by a clear difference.
ROUNDING, CLEARLY = 1e-7, 0.1


class Responses:
    """The plant's Jacobians over a stretch of healthy operation, with a column for each driver.

    Their readouts have the outputs, and then the `candidates` for a further sensor.
    """

    def __init__(self, model: DiscreteModel, rows: Floats) -> None:
        self.model, self.spec, self.rows = model, model.plant.spec, rows
        states, self.outputs = model.plant.states, len(self.spec.outputs)
        self.length = min(3 * len(states) + 40, 200)
        measurable = {s.name: s.symbol for s in states if s.role == "state"} | {
            **model.plant.variables
        }
        self.candidates = list(measurable)
        self.systems = self._stretch(model, rows, list(measurable.values()))
        # By driver and start: its response, or with no start those to an impulse at each sample.
        self._known: dict[tuple[str, int | None], Floats] = {}

    def modes(self, error_radius: float | None) -> Modes:
        states = self.model.plant.states
        if not states:
            return Modes((), (), 0.0, None)
        kept = [i for i, state in enumerate(states) if state.role != "delay"]
        seen = _unit(_unit(self._from_states(self.systems)[:, kept], 0), 1)
        _, values, directions = np.linalg.svd(_unit(seen, 0))
        hidden = np.abs(directions[np.sum(values > 1e-11) :]).max(axis=0, initial=0.0) > 1e-6
        names = np.array([states[i].name for i in kept], dtype=object)
        # Unknowns stay where they are by design, which says nothing of the plant.
        moving = np.array([state.role != "unknown" for state in states], dtype=bool)
        transitions = [system.transition for system in self.systems]
        radius = math.exp(slowest_mode(transitions, moving.tolist())[0])
        return Modes(tuple(names), tuple(names[hidden]), radius, error_radius)

    def first_shown(self, fault: str) -> float:
        shown = np.flatnonzero(self._response(fault, 0)[:, : self.outputs].any(axis=1))
        return float(shown[0]) if len(shown) else math.nan

    def outlasts_restart(self, fault: str) -> bool:
        """Whether an old fault differs from all that other states and unknowns would give."""
        half, response = self.length // 2, self._response(fault, 0)[:, : self.outputs]
        left = _unexplained(response[half:].ravel(), self._from_states(self.systems[half:]))
        return bool(np.linalg.norm(left) > 1e-3 * np.linalg.norm(response))

    def difference(
        self, pair: tuple[str, str], free: Collection[str], sensor: int | None = None
    ) -> float:
        """The share of one fault's effect that the other and the `free` inputs cannot imitate."""
        channels = [*range(self.outputs), *([] if sensor is None else [self.outputs + sensor])]
        shares = []
        for fault, rival in (pair, pair[::-1]):
            target = self._response(fault, SHIFT)[:, channels]
            any_shape = (
                self.spec.faults[rival].profile is None or self.spec.detector.method == "parity"
            )
            shapeless = [*free, *[rival] * any_shape]
            inputs = [self._impulses(name)[:, channels] for name in shapeless if name != fault]
            for start in range(2 * SHIFT + 1) if self.spec.detector.onset is None else [SHIFT]:
                imitation = self._response(rival, start)[:, channels]
                # Channels have their own units, so each is weighed by the faults' effect on it.
                lengths = np.linalg.norm([target, imitation], axis=1)
                ratio = np.linalg.norm(lengths[:, : self.outputs], axis=1)
                scale = np.max(lengths / np.where(ratio > 0, ratio, 1.0)[:, None], axis=0)
                scale = np.where(scale > 0, scale, 1.0)
                basis = np.concatenate([imitation[..., None], *inputs], axis=2) / scale[:, None]
                wanted = _unit((target / scale).ravel(), 0)
                shares.append(np.linalg.norm(_unexplained(wanted, basis.reshape(len(wanted), -1))))
        return float(min(shares))

    def separating_sensors(self, pair: tuple[str, str], free: Collection[str]) -> tuple[str, ...]:
        wider = self._with_signals() if isinstance(self.spec.model, Diagram) else self
        needed = min(max(CLEARLY, 3 * self.difference(pair, free)), 0.9)
        found = {name: wider.difference(pair, free, i) for i, name in enumerate(wider.candidates)}
        return tuple(sorted((n for n in found if found[n] > needed), key=lambda n: -found[n]))

    def _with_signals(self) -> "Responses":
        """A diagram's states are made up, so its sensors go on its other signals."""
        diagram, wider = self.spec.model, Responses(self.model, self.rows)
        assert isinstance(diagram, Diagram)
        wider.candidates = [name for name in diagram.equations if name not in diagram.outputs]
        more = {name: sp.Symbol(name) for name in wider.candidates}
        spec = replace(self.spec, model=replace(diagram, outputs={**diagram.outputs, **more}))
        try:
            model = detector_model(spec)
        except FdigenError:  # such as a signal that holds a derivative, which cannot be sampled
            wider.candidates = []
            return wider
        rows = np.pad(self.rows, ((0, 0), (0, len(more))))
        wider.model, wider.systems = model, self._stretch(model, rows)
        return wider

    def _response(self, fault: str, start: int) -> Floats:
        if (fault, start) not in self._known:
            shapes = np.pad(fault_shapes(self.spec, self.length - start), ((start, 0), (0, 0)))
            every = respond(of_drivers(self.systems, list(range(shapes.shape[1]))), shapes)
            self._known |= {(name, start): every[..., i] for i, name in enumerate(self.spec.faults)}
        return self._known[fault, start]

    def _impulses(self, name: str) -> Floats:
        if (name, None) not in self._known:
            columns = [self.model.plant.drivers.index(sp.Symbol(name))] * self.length
            self._known[name, None] = respond(
                of_drivers(self.systems, columns), np.eye(self.length)
            )
        return self._known[name, None]

    def _stretch(
        self, model: DiscreteModel, rows: Floats, sensors: Sequence[sp.Expr] = ()
    ) -> list[SignatureSystem]:
        systems = list(linearized(model, rows[: 2 * self.length], sensors).values())
        return (systems + systems[-1:] * (self.length - len(systems)))[-self.length :]

    def _from_states(self, systems: Sequence[SignatureSystem]) -> Floats:
        """The observability matrix."""
        blocks, carried = [], np.eye(len(systems[0].transition))
        for system in systems:
            blocks.append(system.readout[: self.outputs] @ carried)
            carried = system.transition @ carried
        return np.vstack(blocks)


def linearized(
    model: DiscreteModel, rows: Floats, sensors: Sequence[sp.Expr] = ()
) -> dict[int, SignatureSystem]:
    """By sample, along the path that the inputs alone give. `sensors` are further readouts."""
    systems: dict[int, SignatureSystem] = {}
    x = start = np.empty(0)
    further = VectorFunction(sensors, model.variables)
    for sample in Intake(model.plant).samples(rows):
        if not systems:
            at = model.evaluator((), sample.values)
            x = start = np.array([at(state.initial) for state in model.plant.states], dtype=float)
        with np.errstate(all="ignore"):
            step, reading = model.advance(x, sample.values), model.measure(x, sample.values)
            more = further.jacobian(model.evaluator(x, sample.values))
        direct = np.vstack([np.hstack([reading.faults, reading.noises]), more[:, len(x) :]])
        readout = np.vstack([reading.states, more[:, : len(x)]])
        parts = step.states, np.hstack([step.faults, step.noises]), readout, direct
        systems[sample.k] = SignatureSystem(*map(np.nan_to_num, parts))
        # Without its feedback, an unstable plant leaves the operation that is to be examined.
        if np.all(np.abs(step.value) < 1e6 * (1 + np.abs(start))):
            x = step.value
    return systems


def _unit(array: Floats, axis: int) -> Floats:
    lengths = np.linalg.norm(array, axis=axis, keepdims=True)
    return np.asarray(array / np.where(lengths > 0, lengths, 1.0))


def _unexplained(target: Floats, basis: Floats) -> Floats:
    basis = _unit(basis, 0)
    return np.asarray(target - basis @ np.linalg.lstsq(basis, target, rcond=1e-10)[0])
