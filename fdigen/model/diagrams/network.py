"""Solves a network of blocks into one minimal system."""

import graphlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse.csgraph import connected_components

from fdigen.errors import quoted
from fdigen.model.diagrams.blocks import Block, Late, Line
from fdigen.model.diagrams.realization import System, minimal, product
from fdigen.model.diagrams.sharing import shared
from fdigen.scalar.matrix import Floats
from fdigen.spec import maxima
from fdigen.spec.symbols import signal_of, symbols_in

# Before it is made minimal, a system may be larger than a model may.
LARGEST = 3 * maxima.STATES


class _Section(NamedTuple):
    target: Hashable
    source: Hashable
    above: Floats
    below: Floats
    line: Line


class _Unsolvable(Exception):
    def __init__(self, lines: list[Line]) -> None:
        self.lines = lines


def loops(links: Sequence[tuple[Hashable, Hashable]]) -> dict[Hashable, int]:
    """A label for each node, which it shares with the nodes in a loop with it."""
    index = {node: i for i, node in enumerate(dict.fromkeys(n for link in links for n in link))}
    graph = np.zeros((len(index),) * 2, dtype=bool)
    for target, source in links:
        graph[index[target], index[source]] = True
    labels = connected_components(graph, connection="strong")[1] if links else ()
    return dict(zip(index, map(int, labels), strict=True))


def solve(
    blocks: Sequence[Block],
    inputs: Sequence[Late],
    outputs: Sequence[Hashable],
    continuous: bool,
) -> System:
    """Only the whole need be proper: a block may differentiate what another integrates."""
    sections = _sections(shared(blocks, outputs))
    suspects = [s.line for s in sections if len(s.above) > len(s.below)]
    if not suspects:
        try:
            return minimal(_connected(sections, inputs, outputs), continuous)[0]
        except _Unsolvable as loop:
            suspects = loop.lines

    # Every block is proper in w = 1/(s - centre), and a pole at w = 0 is one at infinity.
    centre = _centre(sections) if continuous else -1.618
    try:
        turned = _connected([_in_w(s, centre) for s in sections], inputs, outputs)
    except _Unsolvable as loop:
        raise loop.lines[0].place.error(
            f"the algebraic loop through {_names(loop.lines)} has no unique solution: its gain "
            "is exactly 1. Check its signs, or put a lag or a delay in it"
        ) from None
    turned = minimal(turned, continuous=True)[0]
    if _is_singular(turned.a, 1 / abs(centre)):
        raise suspects[0].place.error(_improper(turned, centre, suspects, inputs, continuous))
    inverse = _inverse(turned.a)
    b = product(inverse, turned.b)
    d = turned.d - turned.c @ b
    d[np.abs(d) < 1e-10 * (np.abs(turned.c) @ np.abs(b))] = 0.0
    a = inverse + centre * np.eye(turned.order)
    return System(a, b, -product(turned.c, inverse), d, turned.names)


def _inverse(square: Floats) -> Floats:
    return np.asarray(np.linalg.inv(square), dtype=float)


def _improper(
    turned: System, centre: float, lines: list[Line], inputs: Sequence[Late], continuous: bool
) -> str:
    culprits = []
    for i, (driver, _) in enumerate(inputs):
        alone = minimal(replace(turned, b=turned.b[:, [i]], d=turned.d[:, [i]]), True)[0]
        if _is_singular(alone.a, 1 / abs(centre)):
            culprits += [(signal_of(s) or (s.name,))[0] for s in symbols_in(driver.expression)]
    what = quoted(dict.fromkeys(culprits)) if culprits else "its inputs"
    mend = (
        f"would differentiate {what}. Add a lag, as in s/(0.01*s + 1)"
        if continuous
        else f"would need the future of {what}. Add a delay, such as z^-1"
    )
    return f"the transfer function through {_names(lines)} is improper: the outputs {mend}"


def _names(lines: list[Line]) -> str:
    return quoted(dict.fromkeys(line.name for line in lines))


def _sections(blocks: Sequence[Block]) -> list[_Section]:
    sections, orders = [], {}
    for number, block in enumerate(blocks):
        below = block.ratio.factors(-1)
        owner = (block.target, *below) if len(below) == 1 else number
        orders[owner] = max(block.ratio.degree(1), block.ratio.degree(-1))
        if sum(orders.values()) > LARGEST:
            raise block.line.place.error(f"the diagram is past the limit of {maxima.STATES} states")
        parts = block.ratio.sections()
        nodes = [block.source, *(f"{number}.{i}" for i in range(1, len(parts))), block.target]
        for source, target, part in zip(nodes, nodes[1:], parts, strict=False):
            sections.append(_Section(target, source, *part, block.line))
    return sections


def _connected(
    sections: Sequence[_Section], inputs: Sequence[Late], outputs: Sequence[Hashable]
) -> System:
    """Observer forms, in which sections with one target and one denominator share states."""
    ends = (node for section in sections for node in (section.target, section.source))
    nodes = {node: i for i, node in enumerate(dict.fromkeys([*inputs, *outputs, *ends]))}
    starts: dict[Hashable, int] = {}
    names: list[str] = []
    for section in sections:
        if (key := (section.target, *section.below)) not in starts:
            starts[key] = len(names)
            names += [section.line.name] * (len(section.below) - 1)

    size = len(names)
    own, fed = np.zeros((size, size)), np.zeros((size, len(nodes)))
    direct, values = np.zeros((len(nodes),) * 2), np.zeros((len(nodes), size + len(inputs)))
    values[: len(inputs), size:] = np.eye(len(inputs))
    for target, source, above, below, _ in sections:
        order, first = len(below) - 1, starts[(target, *below)]
        above = np.concatenate([np.zeros(len(below) - len(above)), above])
        direct[nodes[target], nodes[source]] += above[0]
        if order:
            rows = slice(first, first + order)
            own[rows, rows] = np.eye(order, k=1)
            own[rows, first] = -below[1:]
            fed[rows, nodes[source]] += above[1:] - above[0] * below[1:]
            values[nodes[target], first] = 1.0

    owners = {nodes[section.target]: section.line for section in sections}
    for group in _in_order(direct):
        loop = direct[np.ix_(group, group)]
        values[group] += product(
            direct[group], values * ~np.isin(range(len(nodes)), group)[:, None]
        )
        if loop.any():
            if _is_singular(np.eye(len(group)) - loop, 1.0):
                raise _Unsolvable([owners[node] for node in group])
            values[group] = product(_inverse(np.eye(len(group)) - loop), values[group])
    moves, seen = product(fed, values), values[[nodes[output] for output in outputs]]
    a, b = own + moves[:, :size], moves[:, size:]
    return System(a, b, seen[:, :size], seen[:, size:], tuple(names))


def _in_order(direct: Floats) -> list[list[int]]:
    """The nodes that others feed directly, by algebraic loop, each after those that it uses."""
    links = [(int(i), int(j)) for i, j in np.argwhere(direct)]
    labels = loops(links)
    members = defaultdict(list)
    uses: dict[int, set[int]] = defaultdict(set)
    for node in sorted({target for target, _ in links}):
        members[labels[node]].append(node)
    for target, source in links:
        uses[labels[target]] |= {labels[source]} - {labels[target]}
    order = graphlib.TopologicalSorter(uses).static_order()
    return [members[label] for label in order if label in members]


def _is_singular(square: Floats, scale: float) -> bool:
    if not len(square):
        return False
    sizes = np.linalg.svd(matrix_balance(square)[0], compute_uv=False)
    return bool(min(sizes[-1], np.abs(np.linalg.eigvals(square)).min()) < 1e-12 * scale)


def _centre(sections: Sequence[_Section]) -> float:
    """An unremarkable point on the positive axis, as far out as the roots are on average."""
    roots = np.abs(np.concatenate([np.roots(p) for s in sections for p in (s.above, s.below)]))
    return 1.2345678 * float(np.exp(np.log(roots[roots > 0]).mean()) if roots.any() else 1.0)


def _in_w(section: _Section, centre: float) -> _Section:
    length = max(len(section.above), len(section.below))

    def turned(polynomial: Floats) -> Floats:
        rising = np.polynomial.Polynomial(polynomial[::-1])(np.polynomial.Polynomial([centre, 1]))
        return np.pad(rising.coef, (0, length - len(rising.coef)))

    above, below = turned(section.above), turned(section.below)
    return section._replace(above=above / below[0], below=below / below[0])
