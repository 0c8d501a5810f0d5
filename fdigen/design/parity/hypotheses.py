"""The sets of faults that a diagnosis can name, and the window test that can refute each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdigen.design.parity.plant import LinearPlant
from fdigen.design.parity.relations import Relations
from fdigen.design.parity.window import Window, check_size
from fdigen.design.statistical.assumptions import decoupled_disturbances

MOST_HYPOTHESES = 2_000

Faults = tuple[str, ...]


@dataclass(frozen=True)
class Group:
    """Sets of one size that explain the same data, by the model's equations.

    Each has a test that is blind to it, and they fall together, when all those tests object.
    With no `tests`, nothing can refute them.
    """

    sets: tuple[Faults, ...]
    tests: tuple[Window, ...] = ()


def bank(plant: LinearPlant, relations: Relations, main: Window) -> list[Group]:
    """Smallest sets first."""
    spec = plant.model.plant.spec
    names = list(spec.faults)
    alike: dict[tuple[int, int, bytes], list[Faults]] = {}
    for count, (indices, left) in enumerate(_independent(relations, spec.detector.most_faults)):
        if count == MOST_HYPOTHESES:
            raise (spec.place / "detector" / "most_faults").error(
                f"the sets of so many faults are past the limit of {MOST_HYPOTHESES:,}. Lower it"
            )
        key = len(indices), left.redundancy, left.seen.tobytes()
        alike.setdefault(key, []).append(tuple(names[index] for index in indices))

    groups, size = [], main.size
    for (_, redundancy, _), sets in alike.items():
        tests = []
        for faults in sets if redundancy else ():
            tests.append(
                Window.blind_to(plant, [*decoupled_disturbances(spec), *faults], main.length)
            )
            check_size(plant, size := size + tests[-1].size)
        groups.append(Group(tuple(sets), tuple(tests) * all(test.degrees for test in tests)))
    return groups


def _independent(relations: Relations, most: int) -> Iterator[tuple[tuple[int, ...], Relations]]:
    """Sets in which no fault can pass for the others, and the relations that each leaves.

    Any other set explains no more than one of its parts, so is never a smallest diagnosis.
    """
    queue: list[tuple[tuple[int, ...], Relations]] = [((), relations)]
    for chosen, left in queue:
        for fault in np.flatnonzero(left.seen).tolist() if len(chosen) < most else ():
            if not chosen or fault > chosen[-1]:
                queue.append(((*chosen, fault), left.without(fault)))
                yield queue[-1]
