"""What a design can detect and tell apart, worked out without compiling it."""

from fdigen.study.analysis.driver import analyze
from fdigen.study.analysis.result import Analysis

__all__ = ["Analysis", "analyze"]
