"""`method: uio`: observers that each carry their error as a covariance."""

from fdigen.emit.observers.bank import emit_observers as emit

__all__ = ["emit"]
