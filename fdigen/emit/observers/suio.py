"""`method: suio`: observers that each carry their error as a zonotope."""

from fdigen.emit.observers.bank import emit_observers as emit

__all__ = ["emit"]
