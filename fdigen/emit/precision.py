"""The precisions in which a detector can compute, and the constants that differ between them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from fdigen.errors import OutputError, suggestion

if TYPE_CHECKING:
    from fdigen.spec.types import Spec

DOUBLE, SINGLE = "double", "single"
# The bytes of a real or a flag, which is a word of the state. A count has eight in both.
WORD = {DOUBLE: 8, SINGLE: 4}

# A module's constants that rest on the range or the rounding of its numbers, by name. A float
# reaches from 1e-38 to 3e38, and rounds by 6e-8.
IN_SINGLE: dict[str, Any] = {
    # Its reciprocal must leave room for a factor.
    "_NEGLIGIBLE": 1e-30,
    # Well under what is negligible, and still above the subnormal numbers.
    "_DECAYED": 1e-34,
    # These are some tens or hundreds of roundings, as a sum over a window gathers them.
    "_TIE": 1e-5,
    "_RANK_TOLERANCE": 1e-5,
    "_JOINT_TOLERANCE": 1e-5,
    "_DIFFUSE_TOLERANCE": 1e-5**2,
    "_NEW_SHARE": 1e-5,
    "_NEWTON_TOLERANCE": 1e-5,
    "_ROOT_ERROR": 1e-7,
    "_TINY_STEP": 1e-6,
    "_STALLED_STEP": 1e-3,
    # These bound the digits that one operation may lose, and a float has seven.
    "_LEAST_KEPT": 1e-2,
    "_STEEPEST_FALL": 1e2,
    "_LOST": 1e7,
    "_INTAKE_FARTHEST": lambda farthest: farthest * 1e-6,  # in step with that
}
# A prior that is a million times the noise would take six of those digits. This leaves it three.
NARROWER_PRIORS = 1e-3
# The set-based methods, each with its nearest statistical one.
_GUARANTEED = {"suio": "uio", "set_membership": "glr"}


def check_precision(precision: str, targets: Iterable[str], specs: Iterable["Spec"] = ()) -> None:
    if precision not in list(WORD):
        raise OutputError(f"{precision!r} is no precision. {suggestion(str(precision), WORD)}")
    for target in targets:
        if precision == SINGLE and target != "c":
            raise OutputError(
                f"the target {target!r} has no single precision. Only 'c' has: build that by "
                "itself, with '--target c --precision single'"
            )
    for spec in specs:
        if precision == SINGLE and (method := spec.detector.method) in _GUARANTEED:
            raise (spec.place / "detector" / "method").error(
                f"'{method}' guarantees that health never alarms, and that allows only for the "
                f"rounding of doubles. Build it without '--precision single', or use the method "
                f"'{_GUARANTEED[method]}'"
            )
