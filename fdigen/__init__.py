"""Generates fast, standalone fault detectors from physical models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fdigen.errors import DataError, DesignError, DesignWarning, FdigenError, OutputError, SpecError
from fdigen.version import __version__

if TYPE_CHECKING:
    from fdigen.api import analyze, calibrate, evaluate, simulate
    from fdigen.pipeline import build, compile, load

__all__ = [
    "DataError",
    "DesignError",
    "DesignWarning",
    "FdigenError",
    "OutputError",
    "SpecError",
    "__version__",
    "analyze",
    "build",
    "calibrate",
    "compile",
    "evaluate",
    "load",
    "simulate",
]


def __getattr__(name: str) -> Any:
    # SymPy and SciPy load on first use, so that `fdigen --help` is instant.
    if name in ("build", "compile", "load"):
        return getattr(import_module("fdigen.pipeline"), name)
    if name in ("analyze", "calibrate", "evaluate", "simulate"):
        return getattr(import_module("fdigen.api"), name)
    raise AttributeError(f"module 'fdigen' has no attribute '{name}'")
