"""Gathers the structural findings, and checks them against the model's numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import combinations
from typing import Any

from fdigen.analysis.structure.graph import Graph
from fdigen.analysis.structure.mso import mso_sets
from fdigen.analysis.structure.placement import minimal_sensors
from fdigen.design.parity.relations import Relations
from fdigen.design.parity.written import Written
from fdigen.errors import quoted
from fdigen.monitoring.tables import json_ready
from fdigen.spec.types import Spec

Names = tuple[str, ...]


@dataclass(frozen=True)
class Diagnosability:
    """`redundancy` counts the equations to spare. A class's faults cannot be told apart."""

    redundancy: int
    detectable: Names
    classes: tuple[Names, ...]

    def alike(self, a: str, b: str) -> bool:
        return any(a in members and b in members for members in self.classes)


@dataclass(frozen=True)
class Structure(Diagnosability):
    """What follows from which unknowns each equation holds: the best case for any numbers."""

    faults: Names
    # For "detection" and "isolation". One empty set means that no further sensor would help.
    sensors: dict[str, tuple[Names, ...]]
    # Sets of equation labels, if they were asked for.
    mso: tuple[Names, ...] | None
    # Which of "detection", "isolation" and "mso" list only some of their sets.
    cut_short: Names
    # By label: the unknowns and faults that the equation holds.
    equations: dict[str, Names]
    # The unknown that each equation is solved for, in one largest matching.
    matching: dict[str, str]
    overdetermined: Names
    undetermined: Names
    numerical: Diagnosability
    differences: tuple[str, ...]

    def as_data(self) -> dict[str, Any]:
        return {key: json_ready(value) for key, value in asdict(self).items() if value is not None}


def examine(spec: Spec, most_mso: int | None = None) -> Structure:
    """Of a spec that was loaded `bare`, so that its `let` names are still there."""
    written = Written.of(spec)
    equations, unknowns, entries = _incidence(written)
    labels, column = list(equations), {name: i for i, name in enumerate(unknowns)}
    rows = [tuple(column[n] for n in names if n in column) for names in equations.values()]
    graph = Graph(rows, len(unknowns))

    detectable = tuple(fault for fault, row in entries.items() if row in graph.overdetermined)
    classes: list[Names] = []
    for fault in detectable:
        if not any(fault in members for members in classes):
            companions = graph.companions(entries[fault])
            classes.append(tuple(other for other in detectable if entries[other] in companions))
    structural = Diagnosability(graph.redundancy, detectable, tuple(classes))

    faulty, candidates = sorted(set(entries.values())), frozenset(range(len(written.unknowns)))
    goals = {"detection": [graph], "isolation": [graph, *(graph.without([e]) for e in faulty)]}
    searches = {goal: minimal_sensors(graphs, faulty, candidates) for goal, graphs in goals.items()}
    sensors = {goal: _named(sets, unknowns) for goal, (sets, _) in searches.items()}
    if most_mso is not None:
        searches["mso"] = mso_sets(graph, most_mso)
    numerical = _numerical(written)
    return Structure(
        **vars(structural),
        faults=tuple(spec.faults),
        sensors=sensors,
        mso=_named(searches["mso"][0], labels) if "mso" in searches else None,
        cut_short=tuple(name for name, (_, complete) in searches.items() if not complete),
        equations=equations,
        matching={labels[row]: unknowns[unknown] for row, unknown in graph.solves.items()},
        overdetermined=tuple(labels[row] for row in sorted(graph.overdetermined)),
        undetermined=tuple(unknowns[unknown] for unknown in sorted(graph.underdetermined)),
        numerical=numerical,
        differences=tuple(_differences(structural, numerical)),
    )


def _incidence(written: Written) -> tuple[dict[str, Names], list[str], dict[str, int]]:
    """What each equation holds, the unknowns, and each fault's equation.

    A fault that enters several equations is one more unknown, with an equation of its own.
    """
    held = {label: set(names) for label, names in written.held.items()}
    unknowns, entries = list(written.unknowns), {}
    for fault in written.spec.faults:
        labels = [label for label, names in held.items() if fault in names]
        if len(labels) > 1:
            unknowns.append(effect := f"effect of {fault}")
            for label in labels:
                held[label] = held[label] - {fault} | {effect}
            labels = [fault if fault not in held else effect]
            held[labels[0]] = {effect, fault}
        if labels:
            entries[fault] = list(held).index(labels[0])
    order = {name: i for i, name in enumerate((*unknowns, *written.spec.faults))}
    listed = {label: tuple(sorted(names, key=order.__getitem__)) for label, names in held.items()}
    return listed, unknowns, entries


def _named(sets: Sequence[Sequence[int]], names: Sequence[str]) -> tuple[Names, ...]:
    return tuple(tuple(names[index] for index in members) for members in sets)


def _numerical(written: Written) -> Diagnosability:
    relations, faults = Relations.of(written), list(written.spec.faults)
    detectable = tuple(fault for fault, seen in zip(faults, relations.seen, strict=True) if seen)
    return Diagnosability(relations.redundancy, detectable, _named(relations.classes(), faults))


def _differences(structural: Diagnosability, numerical: Diagnosability) -> Iterator[str]:
    if numerical.redundancy != structural.redundancy:
        yield (
            f"With these numbers the redundancy is {numerical.redundancy}: some unknowns act "
            "alike, or some equations repeat others."
        )
    both = set(structural.detectable) & set(numerical.detectable)
    if lost := [fault for fault in structural.detectable if fault not in both]:
        yield f"With these numbers {quoted(lost)} cannot be detected: the effects cancel."
    if gained := [fault for fault in numerical.detectable if fault not in both]:
        yield f"With these numbers {quoted(gained)} can be detected after all."
    for first, second, verdict in (
        (numerical, structural, "cannot be told apart"),
        (structural, numerical, "are not all alike"),
    ):
        for members in first.classes:
            shared = [fault for fault in members if fault in both]
            if not all(second.alike(*pair) for pair in combinations(shared, 2)):
                yield f"With these numbers {quoted(shared)} {verdict}."
