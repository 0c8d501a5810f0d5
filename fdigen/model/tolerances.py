"""A tolerance in traced code has a name, by which single precision replaces it."""

from fdigen.scalar.program import Program, Scalar


def named_constant(program: Program | None, name: str, value: float, reason: str) -> Scalar:
    """With no program, it is the number itself."""
    return program.constant(name, value, reason) if program else value
