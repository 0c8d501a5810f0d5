"""Decides what an observer decouples, and says why where none can exist."""

from collections.abc import Sequence

import numpy as np

from fdigen.design.observers import gains
from fdigen.design.observers.decoupling import Frame, decoupler, entries
from fdigen.design.observers.gains import Choice
from fdigen.design.observers.polytope import Polytope
from fdigen.errors import DesignError, Place, quoted

# Decoupling must shrink the detectable sizes by this share to be worth its outputs.
WORTHWHILE = 0.01


def disturbance_columns(polytope: Polytope, *settings: str) -> list[int]:
    """The indices, among the drivers, of the disturbances with such a `decouple`."""
    plant = polytope.model.plant
    entries = enumerate(
        plant.spec.disturbances.values(), len(plant.spec.faults) + len(plant.noises)
    )
    return [column for column, entry in entries if entry.decouple in settings]


def driver_names(polytope: Polytope, columns: Sequence[int]) -> list[str]:
    return [polytope.model.plant.drivers[column].name for column in columns]


def best_choice(polytope: Polytope, bounded: bool, blind_to: int | None = None) -> Choice:
    """Decouples what it must, and then each `auto` disturbance for as long as that helps."""
    required = disturbance_columns(polytope, "true") + ([] if blind_to is None else [blind_to])
    best = _attempt(polytope, required, bounded)
    if best is None:
        raise _explained(polytope, required, bounded)
    if blind_to is None:
        require_sight(best.frame)
    # The gate drops outputs, which a decoupling cannot do without.
    gated = polytope.model.plant.spec.detector.confirm > 1
    optional = [] if gated else disturbance_columns(polytope, "auto")
    seen = [delay is not None for delay in best.frame.delays]
    while optional:
        tried = [_attempt(polytope, [*best.frame.hidden, c], bounded, seen) for c in optional]
        better = [c for c in tried if c and c.score < best.score - WORTHWHILE]
        if not better:
            break
        best = min(better, key=lambda choice: round(choice.score, 3))
        optional.remove(best.frame.hidden[-1])
    return gains.polished(best, bounded)


def require_sight(frame: Frame) -> None:
    polytope = frame.polytope
    spec = polytope.model.plant.spec
    for index, (name, delay) in enumerate(zip(spec.faults, frame.delays, strict=True)):
        if delay is not None:
            continue
        place = spec.place / "faults" / name
        if _plain_frame(polytope).delays[index] is None:
            raise place.impossible(
                f"'{name}' reaches no output, so the detector would be blind to it. Measure a "
                "state that it affects, or remove it"
            )
        if spec.detector.observer is not None:
            raise (spec.place / "detector" / "observer" / "H").impossible(
                f"this H removes '{name}' from the residual, so the detector would be blind to "
                "it. Choose an H with (I - HC) further from zero, or remove 'observer'"
            )
        alone = [
            column
            for column in frame.hidden
            if (single := _frame(polytope, [column])) and single.delays[index] is None
        ]
        culprits = quoted(driver_names(polytope, alone or frame.hidden))
        if _turns(polytope, alone or frame.hidden):
            raise place.impossible(
                f"the direction of {culprits} changes with the operating point, and an H that "
                f"covers every one leaves the detector blind to '{name}'. Use the method "
                f"'kitanidis'{_simpler_step(polytope)}, or give {culprits} a 'bound' and "
                "'decouple: auto'"
            )
        raise place.impossible(
            f"'{name}' acts on the outputs as {culprits} can, so decoupling leaves the detector "
            f"blind to it. Give {culprits} a 'bound' and 'decouple: auto', or add a sensor that "
            "tells them apart"
        )


def groups(frame: Frame, decoupled: Sequence[int]) -> dict[str, int]:
    """The paper's (18). 1 is decoupled; 2 could join those at some vertex, and 3 at none."""
    polytope = frame.polytope

    def could_join(column: int, point: int) -> bool:
        columns = [*decoupled, column]
        used = sum(basis.shape[1] for basis in entries(polytope, columns, point))
        return used < len(polytope.C) and decoupler(polytope, columns, point) is not None

    columns = disturbance_columns(polytope, "true", "false", "auto")
    return {
        name: 1 if c in decoupled else 2 if any(could_join(c, p) for p in polytope.points) else 3
        for name, c in zip(driver_names(polytope, columns), columns, strict=True)
    }


def _turns(polytope: Polytope, hidden: Sequence[int]) -> bool:
    return entries(polytope, hidden)[0].shape[1] > entries(polytope, hidden, 0)[0].shape[1]


def _simpler_step(polytope: Polytope) -> str:
    integrator = polytope.model.integrator
    if integrator is None or (integrator.scheme.order, integrator.substeps) == (1, 1):
        return ""
    return ", try 'discretization: {method: euler}', whose step turns no direction"


def _frame(polytope: Polytope, hidden: Sequence[int]) -> Frame | None:
    H = decoupler(polytope, hidden)
    return None if H is None else Frame.of(polytope, H, hidden)


def _plain_frame(polytope: Polytope) -> Frame:
    return Frame.of(polytope, np.zeros(polytope.C.T.shape), ())


def _attempt(
    polytope: Polytope, hidden: Sequence[int], bounded: bool, seen: Sequence[bool] = ()
) -> Choice | None:
    frame = _frame(polytope, hidden)
    if frame is None or not len(frame.tested) or frame.hidden_mode():
        return None
    if any(must and delay is None for must, delay in zip(seen, frame.delays, strict=False)):
        return None
    return gains.proposed(frame, bounded)


def _explained(polytope: Polytope, required: Sequence[int], bounded: bool) -> DesignError:
    """Blames the first driver that cannot join those before it."""
    spec = polytope.model.plant.spec
    count = next(
        n for n in range(len(required) + 1) if not _attempt(polytope, required[:n], bounded)
    )
    if not count:
        return _undetectable(polytope, spec.place / "model")
    hidden = required[:count]
    *others, name = driver_names(polytope, hidden)
    beside = f" beside {quoted(others)}" if others else ""
    if name in spec.faults:
        place = spec.place / "faults" / name
        problem = f"'isolation: bank' needs an observer that is blind to '{name}'{beside}, but"
        mend = "or use 'isolation: none', or the method 'glr'"
    else:
        place, problem = (
            spec.place / "disturbances" / name,
            f"'{name}' cannot be decoupled{beside}:",
        )
        mend = f"or give '{name}' a 'bound' and 'decouple: auto'"

    frame = _frame(polytope, hidden)
    if _turns(polytope, hidden) and (frame is None or not len(frame.tested)):
        cause = (
            "its direction changes with the operating point, and no single H covers all of them "
            "and leaves a residual (rank C[E1 ... EN] must equal rank [E1 ... EN], and be under "
            "the number of outputs). Add a sensor, use the method 'kitanidis'"
        ) + _simpler_step(polytope)
    elif frame is None:
        cause = (
            "the outputs do not show it within one sample (rank CE is under rank E). Measure a "
            "state that it drives directly"
        )
    elif not len(frame.tested):
        cause = "that takes every output, and leaves no residual to test. Add a sensor"
    elif size := frame.hidden_mode():
        cause = (
            f"that leaves an invariant zero of modulus {size:.4g}, so the error would never "
            "decay. Measure another state"
        )
    else:
        cause = (
            "then no gains are stable under every change of the schedule (the LMI is "
            "infeasible). Narrow the schedule's ranges, add a sensor"
        )
    return place.impossible(f"{problem} {cause}, {mend}")


def _undetectable(polytope: Polytope, place: Place) -> DesignError:
    if size := _plain_frame(polytope).hidden_mode():
        return place.impossible(
            f"the model is undetectable: a mode of modulus {size:.4g} shows in no output, so an "
            "observer's error would never decay. Measure a state that it moves"
        )
    return place.impossible(
        "no gains are stable under every change of the schedule (the LMI is infeasible). Narrow "
        "the schedule's ranges, measure another state, or use the method 'glr' or 'kitanidis'"
    )
