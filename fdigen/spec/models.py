"""Reads the `model` section. Matrices are multiplied out, so three kinds become one."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from fdigen import limits
from fdigen.errors import Place, quoted
from fdigen.spec import schema
from fdigen.spec.declarations import Declarations, check_member
from fdigen.spec.evaluate import constant
from fdigen.spec.matrices import read_matrix
from fdigen.spec.scope import Past, Scope, dependency_order
from fdigen.spec.symbols import LAPLACE, SAMPLE, SHIFT, TIME, past_state, signal, symbols_in
from fdigen.spec.types import Diagram, Dynamics, Regression, Vertex
from fdigen.spec.uncertainty import read_prior

Ranges = Mapping[str, tuple[float, float]]


def read_model(
    document: schema.Document, names: Declarations, schedule: Ranges, root: Place
) -> Dynamics | Diagram | Regression:
    model, place = document.model, root / "model"
    if not model.outputs:
        raise (place / "outputs").error("a detector needs at least one measured output")
    scope = _model_scope(document, names.measured)
    for name in document.let:
        scope.value(name, root / "let" / name)

    result: Dynamics | Diagram | Regression
    if isinstance(model, schema.Regression):
        result = Regression(_expressions(model.outputs, scope, place / "outputs"))
    elif isinstance(model, schema.Transfer):
        result = Diagram(
            _expressions(model.equations, scope, place / "equations"),
            _outputs(model.outputs, model.equations, "signal", scope, place / "outputs"),
        )
    else:
        result = _dynamics(document, model, names, scope, schedule, place)

    for name, expression in result.outputs.items():
        present = [other for other in result.outputs if expression.has(signal(other))]
        # In a diagram, z may delay it, so that is judged once the diagram is solved.
        if present and not isinstance(result, Diagram):
            raise (place / "outputs" / name).error(
                f"an output cannot use the present measurement of {quoted(present)}. "
                f"Use the states, or a past value such as {present[0]}[k-1]"
            )
    equations = getattr(result, "equations", {}).values()
    in_s = any(e.has(LAPLACE) for e in (*equations, *result.outputs.values()))
    if document.sample_time is None and (in_s or getattr(result, "continuous", False)):
        raise (root / "sample_time").error("a continuous-time model needs one, in seconds")
    return result


def read_lets(document: schema.Document, names: Declarations, root: Place) -> dict[str, sp.Expr]:
    # They were counted against the spec's size when the model was read.
    scope = replace(_model_scope(document, names.measured), _spent=Counter())
    order = dependency_order(scope.lets, scope.lets)
    return {name: scope.value(name, root / "let" / name) for name in order}


def _model_scope(document: schema.Document, measured: Scope) -> Scope:
    model = document.model
    own = [*document.unknowns, *document.disturbances, *document.noise.sources, *document.faults]
    if isinstance(model, schema.Regression):
        return measured.widened("the model's names", {name: sp.Symbol(name) for name in own})
    inner = list(model.equations if isinstance(model, schema.Transfer) else model.states)
    scope = measured.widened("the model's names", {n: sp.Symbol(n) for n in (*own, *inner)})
    history = {name: past for name, past in scope.history.items() if name not in inner}
    if isinstance(model, schema.Transfer):
        scope = scope.widened(scope.allowed, {"s": LAPLACE, "z": SHIFT})
        history = dict.fromkeys([*scope.history, *own, *inner], _shifted(scope))
    elif not _is_continuous(model):
        history |= dict.fromkeys(inner, past_state)
    return replace(scope, history=history)


def _shifted(scope: Scope) -> Past:
    return lambda name, lag: scope.visible[name] * SHIFT**-lag


def _is_continuous(model: schema.Equations | schema.StateSpace) -> bool:
    return model.kind == "ode" or getattr(model, "time", None) == "continuous"


def _expressions(texts: Mapping[str, str], scope: Scope, place: Place) -> dict[str, sp.Expr]:
    return {name: scope.expression(text, place / name) for name, text in texts.items()}


def _outputs(
    outputs: Mapping[str, str | None], inner: Iterable[str], role: str, scope: Scope, place: Place
) -> dict[str, sp.Expr]:
    for name in (name for name, text in outputs.items() if text is None):
        check_member(name, inner, role, place / name)
    return _expressions({name: text or name for name, text in outputs.items()}, scope, place)


def _dynamics(
    document: schema.Document,
    model: schema.Equations | schema.StateSpace,
    names: Declarations,
    scope: Scope,
    schedule: Ranges,
    place: Place,
) -> Dynamics:
    vertices: tuple[Vertex, ...] = ()
    if isinstance(model, schema.StateSpace):
        blended, vertices = _state_space(document, model, names, scope, place)
        equations, outputs = blended.equations, blended.outputs
        _check_weights(vertices, scope, schedule, place / "vertices")
    else:
        for name in model.equations:
            check_member(name, model.states, "state", place / "equations" / name)
        if lacking := [name for name in model.states if name not in model.equations]:
            raise (place / "equations").error(f"add an equation for {quoted(lacking)}")
        ordered = {name: model.equations[name] for name in model.states}
        equations = _expressions(ordered, scope, place / "equations")
        outputs = _outputs(model.outputs, model.states, "state", scope, place / "outputs")

    stepping, at_stepping = (
        model.discretization or schema.Discretization(),
        place / "discretization",
    )
    if model.discretization and not _is_continuous(model):
        raise at_stepping.error("this model is already discrete. Remove the key")
    substeps = None
    if stepping.substeps is not None:
        substeps = scope.count(stepping.substeps, at_stepping / "substeps", 1, limits.SUBSTEPS)
        if stepping.method == "zoh":
            raise (at_stepping / "substeps").error("'zoh' is exact and takes none. Remove the key")

    point = None
    if model.linearize.at is not None:
        at_point = place / "linearize" / "at"
        for name in model.linearize.at:
            known = [*model.states, *document.inputs, *schedule, *document.unknowns]
            check_member(name, known, "state, input or scheduling signal", at_point / name)
        point = _expressions(model.linearize.at, names.constants, at_point)
    return Dynamics(
        continuous=_is_continuous(model),
        states={
            name: read_prior(state, names.measured, place / "states" / name)
            for name, state in model.states.items()
        },
        equations=equations,
        outputs=outputs,
        vertices=vertices,
        discretization=stepping.method,
        substeps=substeps,
        linearize="at" if point is not None else model.linearize.mode or "estimate",
        operating_point=point,
    )


def _state_space(
    document: schema.Document,
    model: schema.StateSpace,
    names: Declarations,
    scope: Scope,
    place: Place,
) -> tuple[Vertex, tuple[Vertex, ...]]:
    """The blended model, and its vertices."""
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
    written = dict.fromkeys(model.outputs, sp.S.Zero)
    if not any("C" in matrices for matrices in (common, *corners)):
        written = _outputs(model.outputs, model.states, "state", scope, place / "outputs")
    elif any(model.outputs.values()):
        raise (place / "outputs").error("with 'C', list only the outputs' names")

    def multiply_out(weight: sp.Expr, matrices: Mapping[str, sp.ImmutableMatrix]) -> Vertex:
        terms: dict[str, dict[str, list[sp.Expr]]] = {
            "states": {name: [] for name in model.states},
            "outputs": {name: [expression] for name, expression in written.items()},
        }
        for key, matrix in matrices.items():
            down, across = axes[key]
            for (i, j), entry in matrix.todok().items():
                terms[down][rows[down][i]].append(entry * columns[across][j])
        sums = ({name: sp.Add(*parts) for name, parts in side.items()} for side in terms.values())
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


def _check_weights(
    vertices: tuple[Vertex, ...], scope: Scope, schedule: Ranges, place: Place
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
