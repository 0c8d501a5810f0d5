"""Chooses how a continuous plant is stepped, and checks that the step is stable."""

import itertools
import math
from dataclasses import replace

import numpy as np
import sympy as sp

from fdigen.model.discrete import DiscreteModel
from fdigen.model.integrators import SCHEMES, Integrator
from fdigen.model.jacobian import VectorFunction
from fdigen.model.noise import new_noise
from fdigen.model.plant import Plant
from fdigen.model.tunable import range_ends
from fdigen.model.tuned_hold import hold_of
from fdigen.model.typical import typical_point
from fdigen.spec import maxima
from fdigen.spec.evaluate import Values
from fdigen.spec.symbols import PHASE, signal
from fdigen.spec.types import Spread

STIFF_SUBSTEPS = 4


def discretize(
    plant: Plant, method: str | None = None, substeps: int | None = None
) -> DiscreteModel:
    if not plant.flows:
        return DiscreteModel(plant)
    place = plant.spec.place / "model" / "discretization"
    if method in (None, "zoh") and substeps is None:
        hold = hold_of(plant)
        obstacle = hold.obstacle()
        if obstacle is None:
            held = _noted(hold.discrete_plant(), "exact zero-order hold")
            return DiscreteModel(held, hold=hold.held())
        if method == "zoh":
            raise (place / "method").error(
                f"'zoh' needs a linear, time-invariant model, but {obstacle}. "
                "Use 'rk4', or 'linearize: {at: ...}'"
            )

    model = integrated(plant, method or "rk4", substeps or 1)
    modes = decaying_modes(model)
    if _is_stable(method or "rk4", substeps or 1, modes):
        return model
    reason = f"a mode with a time constant of {plant.spec.sample_time / max(abs(modes)):.3g} s"
    if method is None:
        stiff = f" ('rk4' would be unstable on {reason})"
        return integrated(plant, "sdirk", substeps or STIFF_SUBSTEPS, stiff)
    counts = range(1, maxima.SUBSTEPS + 1)
    enough = next((count for count in counts if _is_stable(method, count, modes)), None)
    raise (place / "method").error(
        f"'{method}' is unstable on {reason}. Use 'method: sdirk', which suits stiff models"
        + (f", or 'substeps: {enough}' or more" if enough else "")
    )


def integrated(plant: Plant, method: str, substeps: int, remark: str = "") -> DiscreteModel:
    scheme, moving = SCHEMES[method], plant.state_symbols[: len(plant.flows)]
    linear = not any(
        slope.has(*moving) for slope in VectorFunction(plant.flows, moving).slopes.values()
    )
    plant = _densities_as_noises(plant, modes=min(scheme.order, 2))
    how = f"'{method}' with {substeps} step{'s' if substeps > 1 else ''} per sample{remark}"
    integrator = Integrator(scheme, substeps, plant.spec.sample_time, linear)
    return DiscreteModel(_noted(plant, how), integrator)


def decaying_modes(model: DiscreteModel) -> np.ndarray:
    """Stable eigenvalues times the period, at the initial state and the ends of ranges."""
    spec = model.plant.spec
    state, values = typical_point(model.plant)
    corners = itertools.islice(itertools.product(*spec.schedule.values()), 64)
    modes = []
    scheduled = (dict(zip(map(signal, spec.schedule), c, strict=False)) for c in ((), *corners))
    points: list[Values] = [*scheduled, *range_ends(spec)]
    for point in points:
        with np.errstate(all="ignore"):
            jacobian = model.flow_jacobian(state, {**values, **point})
        if np.isfinite(jacobian).all():
            modes += [z for z in np.linalg.eigvals(jacobian) * spec.sample_time if z.real < 1e-12]
    return np.array(modes)


def _is_stable(method: str, substeps: int, modes: np.ndarray) -> bool:
    # Euler makes any undamped oscillation grow a little. That is inaccuracy, not stiffness.
    growth = SCHEMES[method].growth
    with np.errstate(all="ignore"):
        return all(growth(z / substeps) <= (1 if z.real < -0.1 else 1.1) for z in modes)


def _noted(plant: Plant, how: str) -> Plant:
    return replace(plant, notes=(*plant.notes, f"Discretized by {how}."))


def _densities_as_noises(plant: Plant, modes: int) -> Plant:
    """White noise over one period, as its mean and its linear trend (two Legendre terms)."""
    flows, noises = list(plant.flows), list(plant.noises)
    shapes = {"mean": sp.S.One, "trend": math.sqrt(3) * (2 * PHASE - 1)}
    for row, density in plant.densities.items():
        spread = Spread("variance", density.size / plant.spec.sample_time, density.place)
        for name, shape in list(shapes.items())[:modes]:
            noises.append(new_noise(f"{name}_{plant.states[row].name}", spread))
            flows[row] += shape * noises[-1].symbol
    return replace(plant, flows=tuple(flows), noises=tuple(noises), densities={})
