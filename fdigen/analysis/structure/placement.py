"""The minimal sets of further sensors that detect, or isolate, all that sensors can.

Each unmet goal gives a `need`: variables of which one at least must be measured. The answers
are the minimal sets that meet every need (Krysander and Frisk 2008). Where the equations leave
unknowns open, a goal has several needs, so each answer is tried, and a failure gives one more.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from fdigen.analysis.structure.graph import Graph

MOST_SETS = 500
# Steps of the search. Checking a goal counts as `CHECK` of them.
EFFORT, CHECK = 100_000, 10

Sensors = frozenset[int]


@dataclass
class Goal:
    """The equations `wanted` must become overdetermined in `graph`."""

    graph: Graph
    wanted: set[int]
    # Sets that are known to do it.
    enough: list[Sensors] = field(default_factory=list)


def minimal_sensors(
    graphs: Collection[Graph], equations: Collection[int], candidates: Sensors
) -> tuple[list[list[int]], bool]:
    """Sets, smallest first, that check all of `equations` that can be checked in each graph.

    The flag says whether these are all.
    """
    goals = [
        Goal(graph, wanted)
        for graph in graphs
        if (
            wanted := set(equations)
            & graph.measuring(candidates).overdetermined - graph.overdetermined
        )
    ]
    search = _Search(goals, candidates)
    complete = search.run()
    return sorted(map(sorted, search.found), key=lambda found: (len(found), found)), complete


class _Search:
    def __init__(self, goals: list[Goal], candidates: Sensors) -> None:
        self.goals, self.candidates, self.effort = goals, candidates, 0
        self.needs: list[Sensors] = []
        self.found: set[Sensors] = set()

    def run(self) -> bool:
        while True:
            for sensors in self._meeting_needs():
                if self.effort > EFFORT or len(self.found) > MOST_SETS:
                    self.found = set(sorted(self.found, key=len)[:MOST_SETS])
                    return False
                if sensors is None or sensors in self.found:
                    continue
                if unmet := {need for goal in self.goals for need in self._unmet(goal, sensors)}:
                    needs = sorted(unmet.union(self.needs), key=lambda n: (len(n), sorted(n)))
                    self.needs = [
                        n for i, n in enumerate(needs) if not any(map(n.__ge__, needs[:i]))
                    ]
                    break
                self.found.add(sensors)
            else:
                return True

    def _meeting_needs(self) -> Iterator[Sensors | None]:
        """Minimal hitting sets, depth first (Murakami and Uno 2014). None is a step between."""
        members = {
            variable: sum(1 << i for i, need in enumerate(self.needs) if variable in need)
            for variable in self.candidates
        }
        # By chosen variable, the needs that it alone meets; the needs left; the variables allowed.
        stack: list[tuple[dict[int, int], int, Sensors]]
        stack = [({}, 2 ** len(self.needs) - 1, self.candidates)]
        while stack:
            chosen, left, allowed = stack.pop()
            self.effort += 1
            yield None if left else frozenset(chosen)
            options = self.needs[(left & -left).bit_length() - 1] & allowed if left else ()
            # What meets most is tried first, so that a search that is cut short has small sets.
            for variable in sorted(options, key=lambda v: ((members[v] & left).bit_count(), -v)):
                meets, allowed = members[variable], allowed - {variable}
                alone = {other: needs & ~meets for other, needs in chosen.items()}
                if all(alone.values()):
                    stack.append((alone | {variable: meets & left}, left & ~meets, allowed))

    def _unmet(self, goal: Goal, sensors: Sensors) -> list[Sensors]:
        if any(enough <= sensors for enough in goal.enough):
            return []
        graph = self._measuring(goal, sensors)
        if not (unchecked := goal.wanted - graph.overdetermined):
            goal.enough.append(self._fewest(goal, sensors))
            return []
        # Sensors on open unknowns check nothing. With all those in, one more must do it.
        while still_open := graph.underdetermined & self.candidates:
            graph = graph.measuring(still_open & graph.unsolved or [min(still_open)])
        return [self.candidates & graph.downstream([graph.solves[e]]) for e in unchecked]

    def _fewest(self, goal: Goal, sensors: Sensors) -> Sensors:
        """A small part that does as well, which saves trying the many sets that share it."""
        parts = [sorted(sensors)]
        while parts:
            part = parts.pop()
            if goal.wanted <= self._measuring(goal, sensors.difference(part)).overdetermined:
                sensors = sensors.difference(part)
            elif half := len(part) // 2:
                parts += [part[:half], part[half:]]
        return sensors

    def _measuring(self, goal: Goal, sensors: Sensors) -> Graph:
        self.effort += CHECK
        return goal.graph.measuring(sorted(sensors))
