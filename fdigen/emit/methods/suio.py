"""`method: suio`: observers that each carry their error as a zonotope."""

from fdigen.emit.observers import emit_observers as emit

__all__ = ["emit"]
