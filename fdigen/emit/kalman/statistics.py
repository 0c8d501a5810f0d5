"""What the sums d and C of one onset say of the faults."""

from fdigen.design.kalman.columns import Columns
from fdigen.kernels.kalman.hypotheses import RANK_TOLERANCE
from fdigen.model.tolerances import named_constant
from fdigen.scalar import ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Scalar


def evidence(score: Scalar, information: Scalar) -> Scalar:
    """d² / C. Where C is zero, so is d."""
    return ops.divide(score * score, information + ops.NEGLIGIBLE)


def lane_tests(columns: Columns, scores: Matrix, information: Matrix) -> list[Scalar]:
    """One lane's statistics, in the order of `Bank.tests`."""
    if columns.bank.joint:
        return [joint(columns, scores, information)]
    tests: dict[str, Scalar] = {}
    for i, column in enumerate(columns.hypotheses):
        score, command = scores[i], columns.commands.get(i)
        if command is not None:
            score = score - information[command, i]
        test = evidence(score, information[i, i])
        if command is not None:
            known = 2 * scores[command] - information[command, command]
            test = ops.maximum(test + known, 0.0)
        tests[column.fault] = test  # a ramp takes the place of its step
    return list(tests.values())


def joint(
    columns: Columns, scores: Matrix, information: Matrix, left_out: Node | None = None
) -> Scalar:
    """The sum of each fault's share beyond the faults before it (LDLᵀ)."""
    scores, rest = scores.copy(), information.copy()
    total: Scalar = 0.0
    reason = "A fault adds something if this share of its energy is not in the earlier ones'."
    tolerance = named_constant(ops.program_of(scores), "_JOINT_TOLERANCE", RANK_TOLERANCE, reason)
    for i, fault in enumerate(columns.names):
        floor: Scalar = ops.NEGLIGIBLE
        if i:
            floor = information[i, i] * tolerance + floor
        inverse = ops.reciprocal(rest[i, i], floor)
        if left_out is not None:
            inverse = ops.select(ops.equal(left_out, i), 0.0, inverse)
        total = total + scores[i] * scores[i] * ops.named(inverse, f"inverse_{fault}")
        for j in range(i + 1, len(scores)):
            share = rest[j, i] * inverse
            scores[j] = scores[j] - share * scores[i]
            rest[j, i + 1 : j + 1] -= rest[i + 1 : j + 1, i] * share
    return total
