"""What `uio` and `suio` share: a detecting observer, and a bank of blind ones that names faults."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from fdigen.design.base import Design, Threshold
from fdigen.design.observers.choice import best_choice, groups
from fdigen.design.observers.gains import WINDOW, settling
from fdigen.design.observers.given_matrices import PaperObserver, checked, read_observer
from fdigen.design.observers.lmi import MOST_STATES
from fdigen.design.observers.polytope import Polytope
from fdigen.design.observers.single import LONGEST_SETTLING, Observer, finished
from fdigen.errors import quoted
from fdigen.model.plant import signal_lags
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Diagram

# The share of a wide start that is below the noise.
FORGOTTEN = 1e-10


@dataclass(frozen=True)
class Observers:
    """`bank` has an observer that is blind to each fault, or is empty.

    `groups` sorts the disturbances as the paper's (18) does: 1 is decoupled, and 2 and 3 bounded.
    """

    main: Observer
    bank: Mapping[str, Observer]
    own: PaperObserver | None
    groups: Mapping[str, int]

    @classmethod
    def derive(cls, polytope: Polytope, bounded: bool) -> "Observers":
        spec, own = polytope.model.plant.spec, None
        if len(polytope.A) > 1 and len(polytope.state_scale) > MOST_STATES:
            raise (spec.place / "model").error(
                f"'{spec.detector.method}' is limited to {MOST_STATES} states where the dynamics "
                "follow a schedule. Use the method 'glr' or 'kitanidis'"
            )
        if spec.detector.observer is None:
            choice = best_choice(polytope, bounded)
            decoupled = list(choice.frame.hidden)
        else:
            place = spec.place / "detector" / "observer"
            own = read_observer(polytope, spec.detector.observer, place)
            choice, decoupled = checked(polytope, own, place)
        banked = spec.detector.isolation == "bank" and len(spec.faults) > 1
        bank = {
            name: finished(best_choice(polytope, bounded, index), bounded)
            for index, name in enumerate(spec.faults if banked else ())
        }
        return cls(finished(choice, bounded), bank, own, groups(choice.frame, decoupled))


@dataclass(frozen=True, kw_only=True)
class ObserverDesign(Design):
    """Sizes are by fault: sure ones for sets, and those found 9 times in 10 for `uio`."""

    observers: Observers
    # The bounds or deviations of `Linearization.noises`, and of the initial states if any has one.
    levels: list[sp.Expr]
    priors: list[sp.Expr] | None
    # The threshold of each observer of the bank.
    bank_thresholds: Mapping[str, float]
    first_step_sizes: Mapping[str, float]
    # Of a constant fault, once its transient has died away.
    lasting_sizes: Mapping[str, float]
    # `[a][b]`: the size from which the fault `a` rules out `b`; infinite if it never does.
    separations: Mapping[str, Mapping[str, float]]

    @property
    def radii(self) -> list[float]:
        """The spectral radius of the error's dynamics at each vertex."""
        return self.observers.main.radii.tolist()

    @property
    def treatments(self) -> dict[str, str]:
        return _treatments(self.observers)

    @property
    def first_onset(self) -> int:
        """A fixed gain is slow to forget a wide start."""
        plant = self.model.plant
        late = any(signal_lags(*plant.expressions).values())
        stated = all(state.spread for state in plant.states)
        if stated and not late and not isinstance(self.spec.model, Diagram):
            return super().first_onset
        forgotten = min(settling(max(self.radii), FORGOTTEN), LONGEST_SETTLING)
        return max(super().first_onset, forgotten)


def assemble(
    observers: Observers,
    *,
    summary: str,
    threshold: Threshold,
    probe: Threshold | None,
    levels: list[sp.Expr],
    priors: list[sp.Expr] | None,
    bank_thresholds: Mapping[str, float],
    energy: float = 0.0,
    notes: list[str],
) -> ObserverDesign:
    main = observers.main
    polytope = main.frame.polytope
    spec = polytope.model.plant.spec

    def by_fault(values: Floats) -> dict[str, float]:
        return dict(zip(spec.faults, map(float, values), strict=True))

    def detectable(observer: Observer) -> dict[str, float]:
        found = sizes if observer is main else observer.sizes(energy)
        shaped = [fault.profile is not None for fault in spec.faults.values()]
        return by_fault(np.where(shaped, found.within_window, found.first_step))

    sizes = main.sizes(energy)
    seen = {name: detectable(observer) for name, observer in observers.bank.items()}
    separations = {a: {b: seen[b][a] for b in seen if b != a} for a in seen}
    derived: dict[str, Any] = {
        "states": polytope.model.plant.state_names,
        "A": polytope.A if len(polytope.A) > 1 else polytope.A[0],
        "C": polytope.C,
        "observer": (observers.own or PaperObserver.of(main)).as_setting(),
        "spectral_radii": main.radii,
        "disturbance_groups": dict(observers.groups),
        "first_step_sizes": by_fault(sizes.first_step),
        "lasting_sizes": by_fault(sizes.lasting),
    }
    if observers.bank:
        derived["bank"] = {n: PaperObserver.of(o).as_setting() for n, o in observers.bank.items()}
        summary += " An observer that is blind to each fault names it."
    return ObserverDesign(
        model=polytope.model,
        summary=summary,
        threshold=threshold,
        probe=probe,
        event_window=WINDOW,
        derived=derived,
        sizes=detectable(main),
        reference_samples=100,
        notes=(*_notes(observers), *notes),
        warnings=tuple(_findings(observers, detectable(main), separations)),
        observers=observers,
        levels=levels,
        priors=priors,
        bank_thresholds=bank_thresholds,
        first_step_sizes=by_fault(sizes.first_step),
        lasting_sizes=by_fault(sizes.lasting),
        separations=separations,
    )


def _treatments(observers: Observers) -> dict[str, str]:
    kept = "counted as noise" if observers.main.limit is None else "bounded"
    return {name: "decoupled" if group == 1 else kept for name, group in observers.groups.items()}


def _notes(observers: Observers) -> list[str]:
    main, treatments = observers.main, _treatments(observers)
    polytope, notes = main.frame.polytope, []
    for treatment in dict.fromkeys(treatments.values()):
        names = [name for name in treatments if treatments[name] == treatment]
        notes.append(f"{treatment.capitalize()}: {quoted(names)}.")
    if len(polytope.A) > 1:
        whose = "the spec's" if polytope.blend.declared else "a derived polytope's"
        notes.append(
            f"The gains blend over {whose} {len(polytope.A)} vertices, and are stable under any "
            f"switching (the error shrinks to {main.contraction:.4f} of itself or less per sample)."
        )
    if (patience := settling(main.radii.max(), 1e-2)) > 3 * WINDOW:
        notes.append(
            f"The observer is slow: for up to {patience:,} samples after its start or a gap, or "
            "more after a wide start, it finds only larger faults. The method 'glr' settles sooner."
        )
    if observers.own:
        notes.append(
            "The observer is the spec's own. Its N, T and K2 shape the detail 'observer_state', "
            "and cancel out of the test."
        )
    return notes


def _findings(
    observers: Observers,
    sizes: Mapping[str, float],
    separations: Mapping[str, Mapping[str, float]],
) -> list[str]:
    place = observers.main.frame.polytope.model.plant.spec.place / "faults"
    findings = [
        f"{place / name}: at some operating point, it reaches no output within {WINDOW} samples"
        for name, size in sizes.items()
        if np.isinf(size)
    ]
    for index, name in enumerate(separations):
        twins = [b for b in separations[name] if observers.bank[b].frame.delays[index] is None]
        if twins:
            findings.append(
                f"{place / name}: '{name}' cannot be told from {quoted(twins)}, so it is detected "
                "but never named. Add a sensor on which they act differently"
            )
    return findings
