"""`method: set_membership`: traced strips, and loops that test and cut the zonotope."""

from itertools import combinations

import numpy as np

from fdigen.design.sets import feasible_set, strips, zonotope
from fdigen.design.sets.bounded import ROUNDING
from fdigen.design.sets.regressors import Box
from fdigen.design.sets.set_membership import SetMembershipDesign
from fdigen.emit.module import Module
from fdigen.emit.sets.zonotope import add_oblique_zonotope
from fdigen.scalar import matrix, ops
from fdigen.scalar.program import Program, Scalar


def emit(design: SetMembershipDesign, module: Module) -> None:
    spec, tracking, add = design.spec, design.tracking, module.layout.add
    unknowns, outputs, limit = tracking.unknowns, len(spec.outputs), tracking.generators
    size, moving = len(unknowns.names), np.flatnonzero(unknowns.free | (unknowns.drift > 0))
    add("residual", outputs, "detail", "measured minus predicted outputs")
    add("detectable", outputs, "detail", "the least error of each output that must alarm")
    add("state", len(spec.unknowns), "detail", "the middle of the unknowns' bounds")
    add("lower", len(spec.unknowns), "detail", "bounds on the unknowns")
    add("upper", len(spec.unknowns), "detail", "")
    add("variation", len(spec.unknowns), "detail", "their shortest change that explains an alarm")
    add("center", size, "saved", "the zonotope's centre")
    add("floor", size, "saved", "the tightest bounds so far")
    add("ceiling", size, "saved", "")
    add("misses", 1, "saved", "contradicted samples since the set last started")
    add("targets", outputs, "scratch", "a strip for each output: |target - slopes x| <= error")
    add("slopes", (outputs, size), "scratch", "")
    add("errors", outputs, "scratch", "NaN for an output that cannot be tested")
    add("along", limit, "scratch", "the slopes times each generator", aligned=True)
    add("shares", limit, "scratch", "each generator's part in the volume", aligned=True)
    if tracking.rule != "parallelotope":
        add("basis", (size, limit), "scratch", "the generators' rows, made orthonormal")
    minors = _minors(size, limit) if tracking.rule == "volume" else []
    if minors:
        add("minors", limit + sum(map(len, minors)), "scratch", "the generators' determinants")

    module.section("The strips")
    module.function(_strips(design, module))
    module.section("The set of unknowns")
    add_oblique_zonotope(module, "set", size, limit, len(moving))
    module.function(_report(design, module))
    context = {
        "tracking": tracking,
        "size": size,
        "limit": limit,
        "columns": limit + len(moving),
        "outputs": outputs,
    }
    module.template(
        "sets/feasible_set.py.j2",
        **context,
        unknowns=unknowns,
        moving=moving,
        stretched=feasible_set.STRETCHED,
    )
    module.section("Cutting the set by a strip")
    module.template("sets/strips.py.j2", **context, minors=minors, rules=strips, zonotope=zonotope)
    module.section("One test")
    module.template(
        "sets/set_membership.py.j2",
        **context,
        places=np.array([list(spec.unknowns).index(name) for name in unknowns.names], dtype=int),
        delay=design.regressors.delay,
        conditional=tracking.conditional and unknowns.drift.any(),
        moving=len(moving),
        patience=feasible_set.PATIENCE,
        faults=len(spec.faults),
        first_output=len(spec.signals) - outputs,
    )


def _strips(design: SetMembershipDesign, module: Module) -> Program:
    program = Program("_build_strips", "What this sample says of the unknowns, output by output.")
    layout, regressors, names = module.layout, design.regressors, design.tracking.unknowns.names
    values = module.signals.values(program)
    floor, ceiling = (layout[side].load(program, side, names) for side in ("floor", "ceiling"))
    box = Box(
        matrix.label((floor + ceiling) * 0.5, "middle", names),
        matrix.label((ceiling - floor) * 0.5, "radius", names),
    )
    table = regressors.table(values, box, module.space(program, looped=False))
    readings = module.signals.outputs(values)
    offsets = matrix.label(table[:, 0], "offset", design.spec.outputs)
    slopes = matrix.label(table[:, 1:-1], "slope", design.spec.outputs, names)
    bounds = matrix.label(table[:, -1], "error", design.spec.outputs)

    program.comment("Room for rounding. A held signal would void the guarantee")
    errors = []
    for i, needs in enumerate(regressors.needs):
        terms = zip(slopes[i], *box, strict=True)
        scale = _size(readings[i]) + _size(offsets[i]) + bounds[i]
        scale += sum(_size(slope) * (_size(middle) + radius) for slope, middle, radius in terms)
        error = bounds[i] + ROUNDING * scale + ops.NEGLIGIBLE
        errors.append(ops.select(module.signals.are_fresh(program, needs), error, np.nan))
    layout["targets"].store(program, readings - offsets)
    layout["slopes"].store(program, slopes)
    layout["errors"].store(program, errors)
    return program


def _report(design: SetMembershipDesign, module: Module) -> Program:
    program = Program("_report_bounds", "Fills in the details, for the known unknowns too.")
    layout, unknowns = module.layout, design.tracking.unknowns
    lower, upper = (
        unknowns.with_known(
            layout[side].load(program, side, unknowns.names), tuple(design.spec.unknowns)
        )
        for side in ("floor", "ceiling")
    )
    layout["lower"].store(program, lower)
    layout["upper"].store(program, upper)
    layout["state"].store(program, (lower + upper) * 0.5)
    layout["variation"].store(program, np.zeros(len(lower)))
    return program


def _size(value: Scalar) -> Scalar:
    return ops.call("abs", value)


def _minors(size: int, generators: int) -> list[np.ndarray]:
    """For each order from 2, a row per minor: its columns, then the minors that lack each one."""
    places: dict[tuple[int, ...], int] = {(column,): column for column in range(generators)}
    tables = []
    for order in range(2, size + 1):
        rows = []
        for columns in combinations(range(generators), order):
            rows.append([*columns, *(places[columns[:i] + columns[i + 1 :]] for i in range(order))])
            places[columns] = len(places)
        tables.append(np.array(rows))
    return tables
