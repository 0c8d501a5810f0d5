"""A released name of `fdigen.analysis`."""

from fdigen.analysis import Analysis, analyze

__all__ = ["Analysis", "analyze"]
