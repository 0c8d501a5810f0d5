"""The arithmetic of `confirm`, for floats and for traced values."""

from typing import cast

from fdigen.kernels.method import ANY_OUTPUT, NO_OUTLIER
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Scalar

# Outputs whose misfits are within this share of each other cannot be told apart.
ALIKE = 1e-6


def worst_outlier(whitening: Matrix, residual: Matrix, level: Scalar) -> Scalar:
    """Judges each output by what the others, and the model, predict for it."""
    whitened = matrix.array(whitening @ residual)
    alike: Scalar = ALIKE
    if program := ops.program_of([level]):
        program.comment("Each output against all the others")
        alike = program.constant("_ALIKE", ALIKE, "Misfits within this share of each other tie.")
    worst: Scalar = NO_OUTLIER
    largest: Scalar = 0.0
    for output, column in enumerate(whitening.T):
        pull = matrix.dot(column, whitened)
        misfit = ops.named(pull * pull * ops.reciprocal(matrix.dot(column, column)), "misfit")
        tie = ops.less(ops.call("abs", misfit - largest), alike * largest)
        worst = ops.select(tie, ANY_OUTPUT, ops.select(ops.less(largest, misfit), output, worst))
        largest = ops.maximum(largest, misfit)
    found = ops.select(ops.less(level, largest), worst, NO_OUTLIER)
    return program.apply("whole", found) if program else int(cast(float, found))
