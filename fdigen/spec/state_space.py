"""Multiplies out the matrices of a `state_space` model, and blends its vertices."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from fdigen.errors import Place, quoted
from fdigen.spec import schema
from fdigen.spec.declarations import Declarations
from fdigen.spec.evaluate import constant
from fdigen.spec.matrices import read_matrix
from fdigen.spec.scope import Scope
from fdigen.spec.symbols import SAMPLE, TIME, added, signal, symbols_in, times
from fdigen.spec.types import Range, Vertex


def read_state_space(
    document: schema.Document,
    model: schema.StateSpace,
    names: Declarations,
    written: Mapping[str, sp.Expr],
    scope: Scope,
    place: Place,
) -> tuple[Vertex, tuple[Vertex, ...]]:
    """The blended model, and its vertices. `written` has the outputs, but for the matrices."""
    rows = {"states": list(model.states), "outputs": list(model.outputs)}
    columns = {
        "states": [sp.Symbol(name) for name in model.states],
        "inputs": [signal(name) for name in document.inputs],
        "disturbances": [sp.Symbol(name) for name in document.disturbances],
        "faults": [sp.Symbol(name) for name in document.faults],
        "noise sources": [sp.Symbol(name) for name in document.noise.sources],
    }
    pairs = zip(("A C", "B D", "Bd Dd", "Bf Df", "Bw Dw"), columns, strict=True)
    axes = {
        key: (down, across)
        for keys, across in pairs
        for key, down in zip(keys.split(), rows, strict=True)
    }

    def read(section: schema.Matrices, here: Place) -> dict[str, sp.ImmutableMatrix]:
        return {
            key: read_matrix(
                getattr(section, key),
                (len(rows[down]), down),
                (len(columns[across]), across),
                scope,
                here / key,
            )
            for key, (down, across) in axes.items()
            if getattr(section, key) is not None
        }

    common = read(model, place)
    corners = [read(vertex, place / "vertices" / i) for i, vertex in enumerate(model.vertices)]
    weights = [
        names.measured.expression(vertex.weight, place / "vertices" / i / "weight")
        for i, vertex in enumerate(model.vertices)
    ]

    def multiply_out(weight: sp.Expr, matrices: Mapping[str, sp.ImmutableMatrix]) -> Vertex:
        terms: dict[str, dict[str, list[sp.Expr]]] = {
            "states": {name: [] for name in model.states},
            "outputs": {name: [expression] for name, expression in written.items()},
        }
        for key, matrix in matrices.items():
            down, across = axes[key]
            for (i, j), entry in matrix.todok().items():
                terms[down][rows[down][i]].append(times(entry, columns[across][j]))
        sums = ({name: added(*parts) for name, parts in side.items()} for side in terms.values())
        return Vertex(weight, *sums)

    blend = dict(common)
    for key in (key for key in axes if any(key in corner for corner in corners)):
        zero = sp.ImmutableMatrix.zeros(*next(c[key] for c in corners if key in c).shape)
        at_corners = [corner.get(key, common.get(key, zero)) for corner in corners]
        entries = [_blend(weights, values) for values in zip(*at_corners, strict=True)]
        blend[key] = sp.ImmutableMatrix(*zero.shape, entries)
    vertices = (multiply_out(w, common | c) for w, c in zip(weights, corners, strict=True))
    return multiply_out(sp.S.One, blend), tuple(vertices)


def _blend(weights: list[sp.Expr], values: tuple[sp.Expr, ...]) -> sp.Expr:
    if len(set(values)) == 1:
        return values[0]
    return sp.Add(*(weight * value for weight, value in zip(weights, values, strict=True)))


def check_weights(
    vertices: tuple[Vertex, ...], scope: Scope, schedule: Mapping[str, Range], place: Place
) -> None:
    """Tries the weights over the schedule's ranges, ends included."""
    weights = [vertex.weight for vertex in vertices]
    ranges = {signal(name): limit for name, limit in schedule.items()}
    ranges |= {TIME: (0.0, 1e3), SAMPLE: (0.0, 1e3)}
    used = [symbol for symbol in symbols_in(*weights) if symbol not in scope.numbers]
    if stray := [symbol.name for symbol in used if symbol not in ranges]:
        raise place.error(f"weights may use scheduling signals and time, not {quoted(stray)}")
    shares = np.clip(np.random.default_rng(0).uniform(-0.2, 1.2, (200, len(used))), 0, 1)
    for row in shares if weights else ():
        point = {s: float(np.interp(x, (0, 1), ranges[s])) for s, x in zip(used, row, strict=True)}
        values = [constant(weight, {**scope.numbers, **point}) for weight in weights]
        if not (abs(sum(values) - 1) < 1e-6 and min(values) > -1e-9):
            where = ", ".join(f"{s.name.strip('@')} = {x:.4g}" for s, x in point.items())
            shown = ", ".join(f"{value:.4g}" for value in values)
            raise place.error(
                f"weights must not be negative and must sum to 1, but they are {shown}"
                + (f" at {where.replace('[k]', '')}" if where else "")
            )
