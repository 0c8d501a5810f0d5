"""A linear plant as a window test needs it.

Each sample gives equations for the outputs, and then for the next states. Vectors here have an
entry for each of those, in that order.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from fdigen.design.intake import Intake, Sample
from fdigen.design.statistical.assumptions import decoupled_disturbances
from fdigen.errors import quoted
from fdigen.model.build import build_plant
from fdigen.model.discrete import NUMBERS, DiscreteModel
from fdigen.model.jacobian import VectorFunction
from fdigen.model.linear import (
    Matrices,
    matrices_at,
    require_linear,
    schedule_points,
    stirred,
    working_state,
)
from fdigen.model.plant import signal_lags
from fdigen.model.typical import typical_point
from fdigen.model.zoh import hold_matrices
from fdigen.scalar.matrix import Floats
from fdigen.scalar.program import Scalar
from fdigen.scalar.space import Space
from fdigen.spec.evaluate import Evaluator, Values
from fdigen.spec.symbols import signal, symbols_in, written_name

# A driver's direction is taken as fixed if it turns by less than this.
TURN = 1e-10


@dataclass(frozen=True)
class LinearPlant:
    """[y; 0] - forcing terms = [C; A] x - [0; next x] + noise w + the drivers' parts.

    The `channels` that a window keeps are the outputs, then the `terms`: the distinct functions
    of measured signals in the equations.
    """

    model: DiscreteModel
    C: Floats
    A: Floats
    # For noises of unit variance.
    noise: Floats
    # By fault and decoupled disturbance: every direction in which it can act.
    directions: Mapping[str, Floats]
    # Each fault's column in typical operation.
    typical: Floats
    terms: tuple[sp.Expr, ...]
    forcing: Floats

    @classmethod
    def of(cls, model: DiscreteModel) -> "LinearPlant":
        spec, x, points = model.plant.spec, working_state(model), schedule_points(model)
        require_linear(model, x, points)
        _require_constant(model)
        usual = matrices_at(model, x[None], points[:1])
        columns = np.concatenate([_columns(usual), _columns(stirred(model, x, points))])
        names = [symbol.name for symbol in model.plant.drivers]
        free = [*spec.faults, *decoupled_disturbances(spec)]
        deviations = np.sqrt(model.variances(points[0]))
        kept = [i for i, name in enumerate(names) if name not in free]
        noise = columns[:, :, kept] * deviations[[i - len(spec.faults) for i in kept]]
        if not np.allclose(noise, noise[0], rtol=1e-9, atol=0):
            raise (spec.place / "noise").error(
                "'parity' needs noise that enters in the same way at every sample. Use the method "
                "'kitanidis'"
            )
        directions = {name: _spanned(columns[:, :, names.index(name)].T) for name in free}
        for name in (name for name in spec.faults if directions[name].shape[1] > 1):
            directions[name] = _held(model, name, directions[name])
        typical = columns[0, :, : len(spec.faults)]
        return cls(model, usual.C[0], usual.A[0], noise[0], directions, typical, *_terms(model))

    @cached_property
    def mixing(self) -> Floats:
        """From the channels to the equations' left sides."""
        return np.hstack([np.eye(len(self.forcing), len(self.C)), -self.forcing])

    @cached_property
    def scales(self) -> Floats:
        """Factors that put outputs in units of their noise, and states in units of their effect."""
        outputs, damped = len(self.C), self.A / np.abs(np.linalg.eigvals(self.A)).max(initial=1.0)
        views = [self.C]
        for _ in self.A:
            views.append(views[-1] @ damped)
        variances = np.sum(self.noise[:outputs] ** 2, axis=1)
        variances += np.sum((np.array(views) @ self.noise[outputs:]) ** 2, axis=2).mean(axis=0)
        weights = np.where(variances > 0, variances, 1.0) ** -0.5
        return np.append(weights, np.abs(np.array(views) * weights[:, None]).max(axis=(0, 1)))

    @cached_property
    def needs(self) -> list[dict[str, int]]:
        """By term: the signals that must be good, and how far back."""
        plant = self.model.plant
        stepped = [signal_lags(*plant.flows, *plant.updates)] * len(self.A)
        return [*map(signal_lags, self.terms), *(stepped if self.model.integrator else ())]

    def channels(self, values: Values, space: Space = NUMBERS) -> list[Scalar]:
        model, at = self.model, self.model.evaluator((), values)
        found = [*(values[signal(name)] for name in model.plant.spec.outputs), *map(at, self.terms)]
        if model.integrator:
            found += list(model.next_state(np.zeros(len(self.A)), values, space))
        return found

    def lost(self, sample: Sample) -> list[bool]:
        """By channel: whether a signal that it rests on is missing."""
        stale = [any(sample.fresh[n] <= lag for n, lag in needs.items()) for needs in self.needs]
        return [*(not usable for usable in sample.usable), *stale]

    def usually_lost(self, samples: int) -> np.ndarray:
        """Samples by channels: what the slow outputs leave out, in healthy operation."""
        spec, k = self.model.plant.spec, np.arange(samples)
        lost = np.zeros((samples, self.mixing.shape[1]), dtype=bool)
        for channel, needs in enumerate([*Intake(self.model.plant).channel_needs, *self.needs]):
            for name, lag in needs.items():
                if (every := spec.reading(name).every) > 1:
                    lost[:, channel] |= (k % every > 0) | (lag > 0)
        return lost


def _require_constant(model: DiscreteModel) -> None:
    spec = model.plant.spec
    if varying := model.dynamics_vary_with | model.readout_varies_with:
        raise (spec.place / "model").error(
            "'parity' needs constant matrices, but the states are multiplied by terms in "
            f"{quoted(sorted(set(map(written_name, varying))))}. Add 'linearize: {{at: ...}}' with "
            "values for them, or use the method 'kitanidis' or 'uio'"
        )
    if varying := set(symbols_in(*map(model.plant.nominal, model.noise_variances))):
        raise (spec.place / "noise").error(
            "'parity' needs constant noise levels, but they vary with "
            f"{quoted(sorted(set(map(written_name, varying))))}. Use the method 'kitanidis'"
        )


def _columns(matrices: Matrices) -> Floats:
    return np.concatenate([matrices.F, matrices.E], axis=1)


def _spanned(columns: Floats) -> Floats:
    """A few of the columns that span them all, whatever the rows' units."""
    sizes = np.abs(columns).max(axis=1, keepdims=True)
    _, values, mixes = np.linalg.svd(columns / np.where(sizes > 0, sizes, 1.0), full_matrices=False)
    return columns @ mixes[values > TURN * values.max(initial=0.0)].T


def _held(model: DiscreteModel, fault: str, stepped: Floats) -> Floats:
    """A fault that scales a moving state varies within a sample, and so seems to turn.

    Its directions in the continuous equations, held over the sample, spare the other outputs.
    """
    spec = model.plant.spec
    plant = build_plant(spec)
    if not plant.flows or getattr(spec.model, "operating_point", None) is not None:
        return stepped
    size, random, columns = len(plant.flows), np.random.default_rng(0), []
    entry = VectorFunction([*plant.outputs, *plant.flows], [sp.Symbol(fault)])
    x, signals = typical_point(plant)
    point = signals | dict(zip(plant.state_symbols, x, strict=True))
    for _ in range(len(entry.expressions) + 2):
        moved = {symbol: (value or 1.0) * random.uniform(0.5, 1) for symbol, value in point.items()}
        at = Evaluator(plant.values | dict.fromkeys(plant.drivers, 0.0) | moved)
        columns.append(entry.jacobian(at)[:, 0])
    dynamics = VectorFunction(plant.flows, plant.state_symbols[:size]).jacobian(at)
    outputs, rates = np.split(_spanned(np.nan_to_num(np.array(columns).T)), [len(plant.outputs)])
    held = np.vstack([outputs, hold_matrices(dynamics, spec.sample_time)[1] @ rates])
    return np.pad(held, ((0, len(stepped) - len(held)), (0, 0)))


def _terms(model: DiscreteModel) -> tuple[tuple[sp.Expr, ...], Floats]:
    """An integrator's step is no sum of terms, so each of its entries is a channel."""
    plant = model.plant
    origin = dict.fromkeys(plant.state_symbols, sp.S.Zero)
    size = len(plant.outputs) + len(plant.states)
    columns: dict[sp.Expr, Floats] = {}
    for row, equation in enumerate((*plant.outputs, *(() if model.integrator else plant.updates))):
        for part in sp.Add.make_args(sp.S(plant.nominal(equation).xreplace(origin))):
            coefficient, term = part.as_coeff_Mul()
            if coefficient:
                columns.setdefault(term, np.zeros(size))[row] += float(coefficient)
    terms = tuple(sorted(columns, key=str))
    forcing = np.array([columns[term] for term in terms]).reshape(len(terms), size).T
    if model.integrator:
        forcing = np.hstack([forcing, np.eye(size)[:, len(plant.outputs) :]])
    return terms, forcing
