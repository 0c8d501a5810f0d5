"""Traces the arithmetic of the Kalman-based methods."""

from fdigen.emit.kalman.panel import emit

__all__ = ["emit"]
