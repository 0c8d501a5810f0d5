"""The least squares of `method: tracking`."""

import numpy as np

from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.tracking import KEPT_INFORMATION, TrackingDesign
from fdigen.emit.kalman.filter import KalmanEmitter
from fdigen.emit.module import Module
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Program
from fdigen.scalar.space import LoopedSpace


def least_squares(module: Module, kalman: KalmanEmitter) -> Program:
    """In information form, in which a lack of excitation cannot overflow anything."""
    design, system = module.design, kalman.system
    assert isinstance(design, TrackingDesign)
    program = Program(
        "_estimate_drifts", "Updates the estimates, and returns the energy of the a-priori error."
    )
    layout, faults, space = module.layout, list(design.limits), module.space(program, kalman.looped)
    effects, shaped = layout["effects"], Bank.of(design.spec).shaped
    own = np.eye(len(shaped))[:, [shaped.index(name) for name in faults]]
    if isinstance(space, LoopedSpace):
        transition, forcing, readout, direct = (m.held(space) for m in system)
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
    reason = "Against wind-up, a fault keeps this share of the most information that it has had."
    kept = np.array(program.constant("_KEPT_INFORMATION", KEPT_INFORMATION, reason))
    covariance = _inverse(information + np.diag(most * kept + design.floors))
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
