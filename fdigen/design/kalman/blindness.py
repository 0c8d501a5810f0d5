"""Whether unknown inputs can be decoupled, and if not, which one is in the way."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from fdigen.design.intake import Intake
from fdigen.design.kalman.filter import run_filter
from fdigen.design.kalman.signatures import SignatureSystem, step_energies
from fdigen.design.kalman.unknown_inputs import RANK_TOLERANCE, UnknownInputs
from fdigen.design.operation.healthy import healthy_rows
from fdigen.errors import Place, quoted
from fdigen.model.discrete import DiscreteModel
from fdigen.model.typical import typical_point
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import SAMPLE, TIME
from fdigen.spec.types import Spec

SAMPLES = 300
# The last of those samples, over which a fault must show.
SHOWN_WITHIN = 100


def spare_outputs(blind: UnknownInputs) -> int:
    """The dimension of the residual, p - q. Refuses inputs that leave none, or that hide."""
    model, spec = blind.model, blind.model.plant.spec
    if not blind.names:
        return len(spec.outputs)
    points = _points(model)
    for count, name in enumerate(blind.names, start=1):
        seen, acting = max(_ranks(blind, count, point) for point in points)
        if seen < acting:
            raise _place(spec, name).impossible(
                f"'{name}' cannot be decoupled: it does not show in the outputs, apart from the "
                f"other unknown inputs, within one sample (rank HE = {seen}, rank E = {acting}). "
                f"Measure a state that it drives directly, or {_alternative(spec, name)}"
            )
        if seen >= len(spec.outputs):
            raise _place(spec, name).impossible(
                f"decoupling {quoted(blind.names[:count])} uses up all {len(spec.outputs)} "
                "output(s), and leaves nothing to test. "
                f"Add a sensor, or {_alternative(spec, name)}"
            )
    _require_stable(blind)
    return len(spec.outputs) - seen


def require_visible(blind: UnknownInputs, faults: tuple[str, ...]) -> None:
    """Refuses a fault that is decoupled with the inputs. Rounding would pass for its signature."""
    if not (blind.names and faults):
        return
    spec = blind.model.plant.spec
    floors = RANK_TOLERANCE * _step_sizes(replace(blind, names=()), faults)
    for index in np.flatnonzero(_step_sizes(blind, faults) < floors):
        names = next(
            inputs.names
            for inputs in _one_more_at_a_time(blind)
            if _step_sizes(inputs, faults)[index] < floors[index]
        )
        raise _place(spec, names[-1]).impossible(
            f"'{faults[index]}' acts just as {quoted(names)} could, so decoupling would leave the "
            f"test blind to it. Remove that fault, or for '{names[-1]}', "
            f"{_alternative(spec, names[-1])}"
        )


def _step_sizes(blind: UnknownInputs, faults: tuple[str, ...]) -> Floats:
    """The length of each fault's whitened signature."""
    return np.sqrt(step_energies(systems_of(blind, faults, SHOWN_WITHIN)).sum(axis=0))


def systems_of(
    blind: UnknownInputs, faults: tuple[str, ...], samples: int
) -> list[SignatureSystem]:
    """How steps in these faults reach the filter's residual, over the last of a healthy run."""
    stepped = blind.with_steps(faults)
    steps = run_filter(stepped.model, _rows(blind.model), stepped)
    return [step.system for step in steps][-samples:]


@lru_cache(maxsize=1)
def _rows(model: DiscreteModel) -> Floats:
    spec = model.plant.spec
    if model.varies_with <= {TIME, SAMPLE}:
        return np.zeros((SAMPLES, len(spec.signals)))
    return healthy_rows(spec, SAMPLES)


def _points(model: DiscreteModel) -> list[tuple[Floats, dict[sp.Symbol, float]]]:
    state, values = typical_point(model.plant)
    if model.is_time_invariant:
        return [(state, values)]
    rows = _rows(model)[:40]
    samples = zip(run_filter(model, rows), Intake(model.plant).samples(rows), strict=False)
    return [(step.state, sample.values) for step, sample in samples][::-13] or [(state, values)]


def _ranks(
    blind: UnknownInputs, count: int, point: tuple[Floats, dict[sp.Symbol, float]]
) -> tuple[int, int]:
    """For the first inputs: the rank that the outputs see, and the rank that acts on the plant."""
    reading, step = blind.model.measure(*point), blind.model.advance(*point)
    direct, driven = ((blind.incidence(part) * blind.scales)[:, :count] for part in (reading, step))
    # What an output shows at once is estimated at once; the rest reaches the state unseen.
    _, values, right = np.linalg.svd(_unit_rows(direct, direct))
    at_once = int(np.sum(values > RANK_TOLERANCE))
    unseen = driven @ right[at_once:].T
    both = np.hstack([direct, reading.states @ unseen])
    scale = np.hstack([direct, np.abs(reading.states) @ np.abs(driven)])
    return _rank(_unit_rows(both, scale)), at_once + _rank(_unit_rows(unseen, driven))


def _unit_rows(matrix: Floats, scale: Floats) -> Floats:
    lengths = np.linalg.norm(scale, axis=1, keepdims=True)
    return np.nan_to_num(matrix / np.where(lengths > 0, lengths, 1.0))


def _rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=RANK_TOLERANCE)) if matrix.size else 0


def _require_stable(blind: UnknownInputs) -> None:
    """An invariant zero of (F, E, H) is a pole of the filter that no gain can move."""
    model, spec = blind.model, blind.model.plant.spec
    growth = _growth(blind)
    if growth < -1e-9 or _growth(UnknownInputs(model, ())) >= -1e-9:
        return
    name = next(
        inputs.names[-1] for inputs in _one_more_at_a_time(blind) if _growth(inputs) >= -1e-9
    )
    raise _place(spec, name).impossible(
        f"with '{name}' decoupled, no filter is stable: from it to the outputs there is an "
        f"invariant zero of magnitude {np.exp(growth):.3g}, not inside the unit circle. "
        f"Measure another state, or {_alternative(spec, name)}"
    )


def _one_more_at_a_time(blind: UnknownInputs) -> list[UnknownInputs]:
    """To find the first input at which a design fails."""
    return [UnknownInputs(blind.model, blind.names[: i + 1]) for i in range(len(blind.names))]


def _growth(blind: UnknownInputs) -> float:
    """The logarithm of the factor by which the filter's worst error grows in a sample."""
    steps = list(run_filter(blind.model, _rows(blind.model), blind))
    # Once an error has grown a millionfold, rounding hides what it does next.
    product, scale, transitions = np.eye(len(blind.model.plant.states)), 0.0, 0
    for step in steps[min(len(steps) // 2, len(product) + 2) :]:
        product, transitions = step.system.transition @ product, transitions + 1
        scale = np.abs(np.linalg.eigvals(product)).max(initial=0.0)
        if not 1e-30 < scale < 1e6:
            break
    return float(np.log(scale + 1e-300) / max(transitions, 1))


def _place(spec: Spec, name: str) -> Place:
    return spec.place / ("faults" if name in spec.faults else "disturbances") / name


def _alternative(spec: Spec, name: str) -> str:
    if name in spec.faults:
        return "give it a profile such as 'step'"
    return "give it a 'bound' and no 'decouple', so that it counts as noise"
