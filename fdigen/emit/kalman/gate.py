"""Emits `confirm: N`: outliers count as missing until N have come in a row, and are then used.

The method defines `_worst_outlier(s)`, for which `return_worst_outlier` does the arithmetic.
"""

from fdigen.design.base import GATE_PATIENCE
from fdigen.emit.source import Source
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Program, Scalar
from fdigen.spec.types import Spec

NO_OUTLIER, ANY_OUTPUT = -1.0, -2.0


def return_worst_outlier(program: Program, whitening: Matrix, residual: Matrix) -> None:
    """Judges each output by what the others, and the model, predict for it."""
    program.comment("Each output against all the others")
    whitened = matrix.array(whitening @ residual)
    gate = program.argument("_GATE")
    worst: Scalar = NO_OUTLIER
    largest: Scalar = 0.0
    for output, column in enumerate(whitening.T):
        pull = matrix.dot(column, whitened)
        misfit = ops.named(pull * pull * ops.reciprocal(matrix.dot(column, column)), "misfit")
        tie = ops.less(ops.call("abs", misfit - largest), 1e-6 * largest)
        worst = ops.select(tie, ANY_OUTPUT, ops.select(ops.less(largest, misfit), output, worst))
        largest = ops.maximum(largest, misfit)
    program.returns(ops.select(ops.less(gate, largest), worst, NO_OUTLIER))


def emit_gate(source: Source, spec: Spec, slots: tuple[int, ...]) -> None:
    """`slots` are where the outputs' present values are held."""
    layout, capacity = source.layout, GATE_PATIENCE * spec.detector.confirm
    undone = layout.spans("saved")
    layout.add("outliers", 1, "saved", "how many have come in a row")
    layout.add("suspect", 1, "saved", "the output that the last one was in")
    layout.add("queued", 1, "saved", "samples that can be taken back")
    layout.add("queue", (capacity, len(spec.signals)), "saved", "their signals")
    size, added = sum(size for _, size in undone), layout.added_in(undone)
    layout.add("before_outliers", size, "saved", "the state before them", added=added)
    source.section("The gate against glitches")
    source.shared("copy.py.j2")
    source.template("kalman/gate.py.j2", spec=spec, undone=undone, slots=slots, capacity=capacity)
