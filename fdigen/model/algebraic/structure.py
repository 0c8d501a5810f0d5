"""Which equation gives which unknown, judged by where the unknowns stand and then by numbers."""

import graphlib
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import sympy as sp
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from fdigen.scalar.matrix import Floats
from fdigen.spec.evaluate import constant
from fdigen.spec.symbols import number, symbols_in

# What is left of a column, after scaling, under which it depends on the others.
RANK = 1e-10
POINTS = 4

# For each equation, the unknowns that it holds, by number.
Incidence = Sequence[Collection[int]]


def incidence(equations: Collection[sp.Expr], columns: Mapping[sp.Symbol, int]) -> list[list[int]]:
    return [sorted({columns[s] for s in e.free_symbols if s in columns}) for e in equations]


def _graph(links: Incidence, width: int) -> csr_array:
    dense = np.zeros((len(links), width), dtype=np.int8)
    for row, columns in enumerate(links):
        dense[row, list(columns)] = 1
    return csr_array(dense)


def _owners(links: Incidence, width: int) -> list[int]:
    """Each unknown's equation in a largest matching, or -1."""
    return list(maximum_bipartite_matching(_graph(links, width), perm_type="row").tolist())


def overdetermined(links: Incidence, width: int) -> tuple[list[int], list[int]]:
    """The equations that outnumber the unknowns in them, and those unknowns."""
    owners = _owners(links, width)
    rows = sorted(set(range(len(links))) - set(owners))
    for row in rows:
        rows += [owners[column] for column in links[row] if owners[column] not in rows]
    return sorted(rows), sorted({column for row in rows for column in links[row]})


def underdetermined(links: Incidence, width: int) -> tuple[list[int], list[int]]:
    """The equations that are outnumbered by their unknowns, and those unknowns."""
    turned = [[row for row, held in enumerate(links) if column in held] for column in range(width)]
    columns, rows = overdetermined(turned, len(links))
    return rows, columns


def sorted_blocks(links: Incidence) -> list[tuple[list[int], list[int]]] | None:
    """The smallest sets of equations and unknowns to solve in turn; None if they do not match."""
    owners = _owners(links, len(links))
    if -1 in owners:
        return None
    needs = [links[row] for row in owners]
    labels = connected_components(_graph(needs, len(links)), connection="strong")[1].tolist()
    members: dict[int, list[int]] = {}
    for column, label in enumerate(labels):
        members.setdefault(label, []).append(column)
    earlier = {
        label: sorted({labels[other] for column in columns for other in needs[column]} - {label})
        for label, columns in members.items()
    }
    return [
        (sorted(owners[column] for column in members[label]), members[label])
        for label in graphlib.TopologicalSorter(earlier).static_order()
    ]


def sampled(slopes: sp.Matrix, parameters: Mapping[sp.Symbol, float]) -> list[sp.Matrix]:
    """The matrix at random points, with its parameters still symbols."""
    varying = [symbol for symbol in symbols_in(*slopes.values()) if symbol not in parameters]
    random, found = np.random.default_rng(0), []
    for _ in range(POINTS if varying else 1):
        point = {symbol: number(random.uniform(0.2, 0.9)) for symbol in varying}
        there = slopes.copy()
        for index, slope in slopes.todok().items():
            if not slope.free_symbols <= parameters.keys():
                there[index] = slope.xreplace(point)
                # The point may lie where a root or a limit is flat, or a logarithm has no value.
                if not 0 < abs(constant(there[index], parameters)) < np.inf:
                    there[index] = number(random.uniform(1, 2))
        found.append(there)
    return found


def numeric(entries: sp.Matrix, parameters: Mapping[sp.Symbol, float]) -> Floats:
    values = np.zeros(entries.shape)
    for index, entry in entries.todok().items():
        values[index] = constant(entry, parameters)
    return np.nan_to_num(values)


def balanced(values: Floats) -> Floats:
    """With rows and columns scaled, so that units do not decide a rank."""
    for axis in (1, 0) * 10:
        largest = np.abs(values).max(axis=axis, keepdims=True, initial=0.0)
        values = values / np.sqrt(np.where(largest > 0, largest, 1.0))
    return values


def independent_columns(values: Floats) -> list[int]:
    """Those that are no combination of the columns before them."""
    basis, kept = np.zeros((len(values), 0)), []
    for index, column in enumerate(balanced(values).T):
        for _ in range(2):
            column = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(column)) > RANK:
            basis = np.column_stack([basis, column / length])
            kept.append(index)
    return kept
