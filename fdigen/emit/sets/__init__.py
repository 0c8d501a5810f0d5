"""Lays out the parts of `method: set_membership`, and traces each sample's strips."""

import numpy as np

from fdigen.design.sets.bounded import ROUNDING
from fdigen.design.sets.regressors import Box
from fdigen.design.sets.set_membership import SetMembershipDesign
from fdigen.emit.module import Module
from fdigen.kernels.sets.consistency import Consistency
from fdigen.scalar import matrix, ops
from fdigen.scalar.program import Program, Scalar


def emit(design: SetMembershipDesign, module: Module) -> None:
    method = module.detector.method
    assert isinstance(method, Consistency)
    feasible = method.learner.feasible
    module.section("The set of unknowns")
    module.add(feasible)
    module.supply(feasible, build_strips=_strips(design, module))
    module.section("One test")
    module.add(method.learner, method)
    module.section("The zonotope's generators")
    module.add(feasible.set, feasible.shares, *(feasible.shares.minors if feasible.shares else ()))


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


def _size(value: Scalar) -> Scalar:
    return ops.call("abs", value)
