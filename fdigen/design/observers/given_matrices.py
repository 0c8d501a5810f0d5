"""The matrices of the paper's (3): a user's own, once checked, and those of a derived observer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdigen.design.observers import lmi
from fdigen.design.observers.choice import disturbance_columns, driver_names, require_sight
from fdigen.design.observers.decoupling import RANK, Frame, entries, scaled_outputs, subspaces
from fdigen.design.observers.gains import Choice, holds_between_vertices
from fdigen.design.observers.polytope import Polytope
from fdigen.design.observers.single import Observer
from fdigen.errors import Place
from fdigen.scalar.matrix import Floats

# The share of a disturbance that gets past H: by arithmetic, and by printing few digits.
EXACT, PRINTED = 1e-13, 1e-2


@dataclass(frozen=True)
class PaperObserver:
    """z+ = N z + T u + (K1 + K2) y, and estimate = M z + H y. The last four are by vertex."""

    H: Floats
    M: Floats
    N: Floats
    T: Floats
    K1: Floats
    K2: Floats

    @classmethod
    def standard(cls, polytope: Polytope, H: Floats, M: Floats, K1: Floats) -> "PaperObserver":
        """With the other matrices from the conditions (24)."""
        T, inverse = np.eye(len(H)) - H @ polytope.C, np.linalg.pinv(M)
        closed = T @ polytope.A - M @ K1 @ polytope.C
        return cls(H, M, inverse @ closed @ M, inverse @ T @ polytope.B, K1, inverse @ closed @ H)

    @classmethod
    def of(cls, observer: Observer) -> "PaperObserver":
        frame = observer.frame
        K1 = frame.basis @ observer.gains @ frame.passed
        return cls.standard(frame.polytope, frame.H, np.eye(len(frame.H)), K1)

    def as_setting(self) -> dict[str, Any]:
        """What `detector.observer` takes."""
        return {key: value.tolist() for key, value in vars(self).items() if value.size}


def read_observer(polytope: Polytope, given: Mapping[str, Any], place: Place) -> PaperObserver:
    (outputs, states), vertices = polytope.C.shape, len(polytope.A)

    def read(key: str, default: Floats, meaning: str) -> Floats:
        if key not in given:
            return default
        if default.ndim == 3 and len(given[key]) not in (1, vertices):
            raise (place / key).error(
                f"give a matrix for each of the model's {vertices} vertices, or one for all, "
                f"not {len(given[key])}"
            )
        rows, columns = default.shape[-2:]
        for found in given[key] if default.ndim == 3 else [given[key]]:
            if len(found) != rows or any(len(row) != columns for row in found):
                raise (place / key).error(f"expected {rows} x {columns} ({meaning})")
        return np.broadcast_to(np.array(given[key], dtype=float), default.shape)

    H = read("H", np.zeros((states, outputs)), "states x outputs")
    M = read("M", np.eye(states), "states x states")
    K1 = read("K1", np.zeros((vertices, states, outputs)), "states x outputs")
    usual = PaperObserver.standard(polytope, H, M, K1)
    N, T = read("N", usual.N, "states x states"), read("T", usual.T, "states x inputs")
    return PaperObserver(H, M, N, T, K1, read("K2", usual.K2, "states x outputs"))


def checked(polytope: Polytope, own: PaperObserver, place: Place) -> tuple[Choice, list[int]]:
    """The observer in the form that runs, and the disturbances that it is meant to decouple."""
    gains, hidden, decoupled = own.M @ own.K1, [], []
    units = polytope.state_scale / polytope.state_scale[:, None]
    closed = polytope.A - own.H @ polytope.C @ polytope.A - gains @ polytope.C
    # The paper's (37) is block triangular, so its two blocks can be judged apart.
    _require_stable(closed * units, "A - HCA - M K1 C", place)
    _require_stable(own.N * units, "N", place / "N")

    for column in disturbance_columns(polytope, "true", "auto"):
        (name,) = driver_names(polytope, [column])
        entry, leak = polytope.model.plant.spec.disturbances[name], _leak(polytope, own, column)
        if entry.decouple == "true" and leak > (EXACT if entry.bound is None else PRINTED):
            raise (place / "H").impossible(
                f"this observer lets {leak:.2g} of '{name}' through, so it does not decouple it. "
                f"Make (I - HC)E zero, or give '{name}' a 'bound' and 'decouple: auto'"
            )
        # What rounded digits let through stays as a generator.
        hidden += [column] * (leak <= EXACT)
        decoupled += [column] * (leak <= EXACT or entry.decouple == "true")

    # Rounded digits also leave a sliver of residual that shows the disturbance. It is not tested.
    floor = PRINTED if decoupled != hidden else RANK
    frame = Frame.of(polytope, own.H, hidden, list(gains), floor)
    require_sight(frame)
    # The residual lies in a subspace, on which `tested` loses nothing that the gains use.
    moving = subspaces(polytope, own.H, list(gains), floor)[1] * polytope.output_scale[:, None]
    reduced = frame.reader @ gains @ moving @ np.linalg.pinv(frame.tested @ moving, rcond=1e-9)
    P = lmi.certificate(frame.vertices - reduced @ frame.readout)
    if P is None or not holds_between_vertices(frame, reduced, P):
        raise place.impossible(
            "the observer could not be shown stable between the vertices. Change H or K1, or "
            "remove 'observer' to have one derived"
        )
    return Choice(frame, reduced, P, np.nan), decoupled


def _leak(polytope: Polytope, own: PaperObserver, column: int) -> float:
    inner, outer = entries(polytope, [column])
    units = polytope.output_scale / polytope.state_scale[:, None]
    H, gains = own.H * units, own.M @ own.K1 * units
    parts = (inner - H @ scaled_outputs(polytope) @ inner, H @ outer, gains @ outer)
    return max(float(np.abs(part).max(initial=0.0)) for part in parts)


def _require_stable(transitions: Floats, what: str, place: Place) -> None:
    radii = lmi.spectral_radii(transitions)
    shown = ", ".join(f"{radius:.3f}" for radius in radii)
    mend = "Change the matrices, or remove 'observer' to have one derived"
    if radii.max() >= 1:
        raise place.impossible(
            f"the observer is unstable: by vertex, {what} has the spectral radii {shown}. {mend}"
        )
    if lmi.certificate(transitions) is None:
        raise place.impossible(
            f"the observer may be unstable when the schedule switches: {what} has the spectral "
            f"radii {shown}, but no common Lyapunov matrix. {mend}"
        )
