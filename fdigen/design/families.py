"""Which family each method belongs to. A family has a folder of its name in every stage."""

from importlib import import_module
from types import ModuleType

FAMILIES = {
    "kalman": ("glr", "whitening", "kitanidis", "tracking"),
    "observers": ("uio", "suio"),
    "sets": ("set_membership",),
    "parity": ("parity",),
}


def family_of(method: str) -> str:
    return next(name for name, methods in FAMILIES.items() if method in methods)


def method_module(method: str) -> ModuleType:
    """The module that designs a method."""
    return import_module(f"fdigen.design.{family_of(method)}.{method}")
