"""The minimal structurally overdetermined (MSO) sets: each has just one equation to spare."""

from collections.abc import Iterator

from fdigen.analysis.structure.graph import Graph

# The search may meet this many dead ends for each set that is wanted.
PATIENCE = 10


def mso_sets(graph: Graph, most: int) -> tuple[list[list[int]], bool]:
    """Up to `most` sets, and whether they are all (Krysander, Åslund and Nyberg 2008)."""
    found: list[list[int]] = []
    for steps, equations in enumerate(_search(graph)):
        if steps > PATIENCE * most + len(graph.kept) ** 2 or (equations and len(found) == most):
            return sorted(found), False
        if equations:
            found.append(sorted(equations))
    return sorted(found), True


def _search(graph: Graph) -> Iterator[frozenset[int] | None]:
    """Yields a set, or None for a step. Once the sets without an equation are out, it must stay."""

    def part(equations: frozenset[int]) -> Graph:
        return Graph(graph.rows, graph.unknowns, equations)

    stack = [(graph.overdetermined, graph.redundancy, frozenset[int]())]
    while stack:
        equations, redundancy, staying = stack.pop()
        if redundancy == 1:
            yield equations
            continue
        if (core := part(staying)).redundancy:
            yield staying if core.redundancy == 1 and core.overdetermined == staying else None
            continue
        # A set hangs together, so it can grow only by an equation that shares an unknown.
        shared = {unknown for equation in staying for unknown in graph.rows[equation]}
        near = [e for e in equations - staying if not staying or shared.intersection(graph.rows[e])]
        if near:
            rest = part(equations - {min(near)}).overdetermined
            stack.append((equations, redundancy, staying | (equations - rest)))
            if staying <= rest:
                stack.append((rest, redundancy - 1, staying))
        yield None
