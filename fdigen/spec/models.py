"""Reads the `model` section. Matrices are multiplied out, so three kinds become one."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from fdigen.errors import Place, quoted
from fdigen.spec import maxima, schema
from fdigen.spec.declarations import Declarations, check_member
from fdigen.spec.functions import without_signs_of
from fdigen.spec.implicit import read_equations, with_derivatives
from fdigen.spec.matrices import read_matrix
from fdigen.spec.scope import Past, Scope, dependency_order
from fdigen.spec.state_space import check_weights, read_state_space
from fdigen.spec.symbols import (
    LAPLACE,
    SHIFT,
    derivative,
    past_state,
    signal,
)
from fdigen.spec.types import Dae, Diagram, Dynamics, Regression, Vertex
from fdigen.spec.uncertainty import read_prior

Ranges = Mapping[str, tuple[float, float]]
WithStates = schema.Equations | schema.Dae | schema.StateSpace


def read_model(
    document: schema.Document, names: Declarations, schedule: Ranges, root: Place, bare: bool
) -> tuple[Dynamics | Diagram | Regression, dict[str, sp.Expr]]:
    """The model, and its `let` names."""
    model, place = document.model, root / "model"
    if not (model.outputs or bare):
        raise (place / "outputs").error("a detector needs at least one measured output")
    scope = _model_scope(document, replace(names.measured, kept={} if bare else None))
    order = dependency_order(scope.lets, scope.lets)
    lets = {name: scope.value(name, root / "let" / name) for name in order}

    result: Dynamics | Diagram | Regression
    if isinstance(model, schema.Regression):
        result = Regression(_expressions(model.outputs, scope, place / "outputs"))
    elif isinstance(model, schema.Static):
        outputs = _expressions(model.outputs, scope, place / "outputs")
        linearize = _linearization(document, model, names, place)
        result = Dynamics(False, {}, {}, outputs, **linearize)
    elif isinstance(model, schema.Transfer):
        result = Diagram(
            _expressions(model.equations, scope, place / "equations"),
            _outputs(model.outputs, model.equations, "signal", scope, place / "outputs"),
        )
    else:
        result = _dynamics(document, model, names, scope, schedule, place)

    readings = set(map(signal, result.outputs))
    for name, expression in result.outputs.items():
        # A sign has no slope, so the reading's noise does not get into its own prediction.
        used = without_signs_of(expression, readings).free_symbols
        present = [other for other in result.outputs if signal(other) in used]
        # In a diagram, z may delay it, so that is judged once the diagram is solved.
        if present and not isinstance(result, Diagram):
            raise (place / "outputs" / name).error(
                f"an output cannot use the present measurement of {quoted(present)}. "
                f"Use the states, or a past value such as {present[0]}[k-1]. Only sign() may"
            )
    equations = getattr(result, "equations", {}).values()
    in_s = any(e.has(LAPLACE) for e in (*equations, *result.outputs.values()))
    timeless = document.sample_time is None and not bare
    if timeless and (in_s or getattr(result, "continuous", False)):
        raise (root / "sample_time").error("a continuous-time model needs one, in seconds")
    return result, lets if scope.kept is None else scope.kept


def _model_scope(document: schema.Document, measured: Scope) -> Scope:
    model = document.model
    own = [*document.unknowns, *document.disturbances, *document.noise.sources, *document.faults]
    if isinstance(model, schema.Regression | schema.Static):
        return measured.widened("the model's names", {name: sp.Symbol(name) for name in own})
    inner = list(model.equations if isinstance(model, schema.Transfer) else model.states)
    inner += getattr(model, "variables", ())
    scope = measured.widened("the model's names", {n: sp.Symbol(n) for n in (*own, *inner)})
    history = {name: past for name, past in scope.history.items() if name not in inner}
    if isinstance(model, schema.Transfer):
        scope = scope.widened(scope.allowed, {"s": LAPLACE, "z": SHIFT})
        history = dict.fromkeys([*scope.history, *own, *inner], _shifted(scope))
    elif isinstance(model, schema.Dae):
        scope = with_derivatives(scope, model.states)
    elif not _is_continuous(model):
        history |= dict.fromkeys(inner, past_state)
    return replace(scope, history=history)


def _shifted(scope: Scope) -> Past:
    return lambda name, lag: scope.visible[name] * SHIFT**-lag


def _is_continuous(model: WithStates) -> bool:
    return model.kind in ("ode", "dae") or getattr(model, "time", None) == "continuous"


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
    model: WithStates,
    names: Declarations,
    scope: Scope,
    schedule: Ranges,
    place: Place,
) -> Dynamics:
    vertices: tuple[Vertex, ...] = ()
    equations: Mapping[str, sp.Expr]
    outputs: Mapping[str, sp.Expr]
    kind: Callable[..., Dynamics] = Dynamics
    if isinstance(model, schema.Dae):
        guesses = {name: text or "0" for name, text in model.variables.items()}
        kind = partial(Dae, variables=_expressions(guesses, names.constants, place / "variables"))
        equations = read_equations(model.equations, scope, place / "equations")
        inner = [*model.states, *guesses]
        outputs = _outputs(model.outputs, inner, "state or variable", scope, place / "outputs")
    elif isinstance(model, schema.StateSpace):
        written = dict.fromkeys(model.outputs, sp.S.Zero)
        if all(matrices.C is None for matrices in (model, *model.vertices)):
            written = _outputs(model.outputs, model.states, "state", scope, place / "outputs")
        elif any(model.outputs.values()):
            raise (place / "outputs").error("with 'C', list only the outputs' names")
        blended, vertices = read_state_space(document, model, names, written, scope, place)
        equations, outputs = blended.equations, blended.outputs
        check_weights(vertices, scope, schedule, place / "vertices")
        if model.E is not None:
            axis = (len(model.states), "states")
            mass = read_matrix(model.E, axis, axis, scope, place / "E")
            left = mass * sp.Matrix(axis[0], 1, list(map(derivative, model.states)))
            equations = {name: left[i] - right for i, (name, right) in enumerate(equations.items())}
            kind = Dae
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
        substeps = scope.count(stepping.substeps, at_stepping / "substeps", 1, maxima.SUBSTEPS)
        if stepping.method == "zoh":
            raise (at_stepping / "substeps").error("'zoh' is exact and takes none. Remove the key")

    return kind(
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
        **_linearization(document, model, names, place),
    )


def _linearization(
    document: schema.Document, model: WithStates | schema.Static, names: Declarations, place: Place
) -> dict[str, Any]:
    if model.linearize.at is None:
        return {"linearize": model.linearize.mode or "estimate"}
    at_point = place / "linearize" / "at"
    known = [*getattr(model, "states", ()), *document.inputs, *document.schedule]
    for name in model.linearize.at:
        role = "state, input or scheduling signal"
        check_member(name, [*known, *document.unknowns], role, at_point / name)
    point = _expressions(model.linearize.at, names.constants, at_point)
    return {"linearize": "at", "operating_point": point}
