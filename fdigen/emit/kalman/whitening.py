"""`method: whitening`: the settled filter of `glr` is the whitening filter, so they share code."""

from fdigen.emit.kalman.glr import emit

__all__ = ["emit"]
