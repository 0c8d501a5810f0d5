"""Generates fast, standalone fault detectors from physical models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fdigen.errors import DataError, DesignError, DesignWarning, FdigenError, OutputError, SpecError
from fdigen.version import __version__

if TYPE_CHECKING:
    from fdigen.pipeline import build, compile, load

__all__ = [
    "DataError",
    "DesignError",
    "DesignWarning",
    "FdigenError",
    "OutputError",
    "SpecError",
    "__version__",
    "build",
    "compile",
    "load",
]


def __getattr__(name: str) -> Any:
    # SymPy and SciPy load on first use, so that `fdigen --help` is instant.
    if name in ("build", "compile", "load"):
        return getattr(import_module("fdigen.pipeline"), name)
    raise AttributeError(f"module 'fdigen' has no attribute '{name}'")
