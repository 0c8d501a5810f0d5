"""The Kalman-based methods."""

from fdigen.assembly.kalman.panel import assemble

__all__ = ["assemble"]
