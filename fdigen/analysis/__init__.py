"""What a design can detect and tell apart, worked out without compiling it."""

from fdigen.analysis.driver import analyze
from fdigen.analysis.result import Analysis

__all__ = ["Analysis", "analyze"]
