"""`method: tracking`: the Kalman filter feeds least squares with forgetting."""

import numpy as np

from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.filter import SignatureSystem
from fdigen.design.kalman.tracking import KEPT_INFORMATION, TrackingDesign
from fdigen.emit.kalman.energy import emit_energy
from fdigen.emit.kalman.filter import KalmanEmitter
from fdigen.emit.kalman.panel import emit_limits, emit_panel, side_bank_needs_dense
from fdigen.emit.module import Module
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Program
from fdigen.scalar.space import LoopedSpace


def emit(design: TrackingDesign, module: Module) -> None:
    module.section("Kalman filter")
    panel = design.panel
    kalman = KalmanEmitter(module, design.blind, variances=panel.watches_sensors)
    dense = side_bank_needs_dense(panel, kalman)
    system = kalman.emit(dense=dense)
    kalman.emit_outliers()
    if design.blind.names:
        kalman.emit_packing(design.energy.channels)
    emit_energy(module, design.energy)

    count, add = len(design.limits), module.layout.add
    first = add("effects", (len(kalman.names), count), "saved", "the paper's Gamma")
    add("information", (count, count), "saved", "the inverse of its P, before the floor is added")
    add("most_information", count, "saved", "the largest that its diagonal has been")
    add("drifts", count, "saved", "the estimates")
    add("past_limit", count, "saved", "samples for which each has been past its limit")
    add("drift_variances", count, "scratch", "")
    module.section("Least squares with forgetting")
    module.function(_least_squares(design, module, kalman, system))
    if panel.consults:
        emit_limits(module, panel, main_bank=False)
        emit_panel(module, panel, kalman, system, kalman)
    module.template(
        "kalman/tracking.py.j2",
        indices=tuple(list(design.spec.faults).index(name) for name in design.limits),
        limits=tuple(design.limits.values()),
        size=module.layout["drift_variances"].offset - first.offset,
        blind=bool(design.blind.names),
        consults=panel.consults,
    )


def _least_squares(
    design: TrackingDesign, module: Module, kalman: KalmanEmitter, system: SignatureSystem
) -> Program:
    """In information form, in which a lack of excitation cannot overflow anything."""
    program = Program(
        "_estimate_drifts", "Updates the estimates, and returns the energy of the a-priori error."
    )
    layout, faults, space = module.layout, list(design.limits), module.space(program, kalman.looped)
    effects, shaped = layout["effects"], Bank.of(design.spec).shaped
    own = np.eye(len(shaped))[:, [shaped.index(name) for name in faults]]
    if isinstance(space, LoopedSpace):
        transition, forcing, readout, direct = (space.at(m.offset, m.shape) for m in system)
        if len(faults) < len(shaped):
            forcing, direct = forcing @ own, direct @ own
        effect = space.at(effects.offset, forcing.shape)
        signature = space.entries(readout @ effect + direct)
        effect.assign(transition @ effect + forcing)
    else:
        transition, forcing, readout, direct = (m.load(program) for m in system)
        forcing, direct = forcing @ own, direct @ own
        loaded = effects.load(program, "G", kalman.names, faults)
        signature = readout @ loaded + direct
        effects.store(program, transition @ loaded + forcing)
    matrix.label(signature, "g", kalman.outputs, faults)

    program.comment("Information: forgotten, gained, and held above a floor against wind-up")
    gained = (
        layout["information"].load(program, "R", faults, faults) * design.forgetting
        + signature.T @ signature
    )
    information = np.where(np.tri(len(faults), dtype=bool), gained, gained.T)
    layout["information"].store(program, information)
    most = matrix.each(
        ops.maximum, layout["most_information"].load(program, "most", faults), np.diag(information)
    )
    most = matrix.each(ops.minimum, most, design.ceilings)
    layout["most_information"].store(program, most)
    covariance = _inverse(information + np.diag(most * KEPT_INFORMATION + design.floors))
    layout["drift_variances"].store(program, np.diag(covariance))

    program.comment("The error's covariance is I + g P g', here inverted by Woodbury's identity")
    estimate = layout["drifts"].load(program, "drift", faults)
    error = matrix.label(
        kalman.whitened.load(program, "e", kalman.outputs) - signature @ estimate,
        "error",
        kalman.outputs,
    )
    pull = error @ signature
    change = matrix.label(covariance @ pull, "change", faults)
    layout["drifts"].store(program, estimate + change)
    program.returns(matrix.dot(error, error) - matrix.dot(pull, change))
    return program


def _inverse(information: Matrix) -> Matrix:
    """By sweeping. A fault of which nothing is known yet gets zeros, and so stays where it is."""
    swept = information.astype(object)
    for p in range(len(swept)):
        inverse = ops.reciprocal(swept[p, p])
        column = swept[:, p] * inverse
        swept = swept - np.outer(column, swept[p])
        swept = np.where(np.tri(len(swept), dtype=bool), swept, swept.T)
        swept[:, p] = swept[p] = column
        swept[p, p] = -inverse
    return -swept
