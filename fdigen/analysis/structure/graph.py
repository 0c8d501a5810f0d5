"""Which unknowns each equation holds, and Dulmage and Mendelsohn's parts of that graph."""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import accumulate, chain

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

Row = tuple[int, ...]


class Graph:
    """`rows` has the unknowns of each equation. Those outside `kept` are left out."""

    def __init__(self, rows: Sequence[Row], unknowns: int, kept: Iterable[int] | None = None):
        self.rows, self.unknowns = rows, unknowns
        self.kept = frozenset(range(len(rows)) if kept is None else kept)

    def without(self, equations: Collection[int]) -> "Graph":
        return Graph(self.rows, self.unknowns, self.kept.difference(equations))

    def measuring(self, unknowns: Iterable[int]) -> "Graph":
        """With an equation more for each new sensor."""
        rows = [*self.rows, *((unknown,) for unknown in unknowns)]
        return Graph(rows, self.unknowns, self.kept.union(range(len(self.rows), len(rows))))

    @cached_property
    def solves(self) -> dict[int, int]:
        """A largest matching: the unknown that each equation is spent on."""
        kept = sorted(self.kept)
        rows = [self.rows[equation] for equation in kept]
        columns = np.fromiter(chain.from_iterable(rows), np.int32)
        starts = np.fromiter(accumulate(map(len, rows), initial=0), np.int32)
        incidence = csr_array((np.ones(len(columns)), columns, starts), (len(rows), self.unknowns))
        matched = maximum_bipartite_matching(incidence, "column").tolist()
        return {e: unknown for e, unknown in zip(kept, matched, strict=True) if unknown >= 0}

    @property
    def redundancy(self) -> int:
        return len(self.kept) - len(self.solves)

    @cached_property
    def overdetermined(self) -> frozenset[int]:
        """The equations that the others can check."""
        solved_by = {unknown: equation for equation, unknown in self.solves.items()}
        queue = [equation for equation in self.kept if equation not in self.solves]
        for equation in queue:
            queue += [solved_by.pop(u) for u in self.rows[equation] if u in solved_by]
        return frozenset(queue)

    @cached_property
    def unsolved(self) -> set[int]:
        return set(range(self.unknowns)).difference(self.solves.values())

    @cached_property
    def underdetermined(self) -> set[int]:
        """The unknowns that the equations leave open."""
        return self.downstream(self.unsolved)

    def downstream(self, unknowns: Iterable[int]) -> set[int]:
        """These unknowns, and all that are solved from them."""
        queue = list(unknowns)
        found = set(queue)
        for unknown in queue:
            queue += (new := [u for u in self._feeds[unknown] if u not in found])
            found.update(new)
        return found

    @cached_property
    def _feeds(self) -> list[list[int]]:
        feeds: list[list[int]] = [[] for _ in range(self.unknowns)]
        for equation, solved in self.solves.items():
            for unknown in self.rows[equation]:
                feeds[unknown].append(solved)
        return feeds

    def companions(self, equation: int) -> frozenset[int]:
        """The overdetermined equations that no check can use without this one."""
        return self.overdetermined - self.without([equation]).overdetermined
