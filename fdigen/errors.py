"""The errors that users see, and the places in a spec that they point to."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

KeyPath = tuple[str | int, ...]


class FdigenError(Exception):
    """A problem that the user can mend. The command line prints it without a traceback."""


class SpecError(FdigenError, ValueError):
    """The spec is malformed, or asks for something that its method cannot honour."""


class DesignError(FdigenError, ValueError):
    """The spec is well formed, but no such detector exists."""


class DataError(FdigenError, ValueError):
    """A recording cannot be read, or does not fit the spec."""


class OutputError(FdigenError):
    """A file cannot be written where it was asked for."""


class DesignWarning(UserWarning):
    """The detector can be built, but will not do all that its spec suggests."""


@dataclass(frozen=True)
class Place:
    """A key in a spec. `place / "model" / "equations"` walks down to a deeper one."""

    file: str
    lines: Mapping[KeyPath, int] = field(default_factory=dict, repr=False, compare=False)
    path: KeyPath = ()

    def __truediv__(self, key: str | int) -> "Place":
        return replace(self, path=(*self.path, key))

    def __str__(self) -> str:
        ancestors = (self.path[:depth] for depth in range(len(self.path), -1, -1))
        line = next((self.lines[path] for path in ancestors if path in self.lines), None)
        where = self.file if line is None else f"{self.file}:{line}"
        key = "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in self.path)
        return _printable(f"{where}: {key.lstrip('.')[:300]}" if key else where)

    def error(self, message: str) -> SpecError:
        return SpecError(f"{self}: {_printable(message)}")

    def impossible(self, message: str) -> DesignError:
        return DesignError(f"{self}: {_printable(message)}")


def _printable(text: str) -> str:
    """Messages quote the spec, whose control characters must not reach a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def quoted(names: Iterable[object], joiner: str = "and") -> str:
    """`'a', 'b' and 'c'`."""
    *most, last = [f"'{name}'" for name in names] or ["none"]
    return f"{', '.join(most)} {joiner} {last}" if most else last


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    by_folded = {option.lower(): option for option in known}
    near = difflib.get_close_matches(name[:100].lower(), by_folded, n=1)
    if near:
        return f"Did you mean '{by_folded[near[0]]}'?"
    if not by_folded:
        return "None is declared."
    options = list(by_folded.values())
    return f"Choose from {quoted(options[:20], 'or')}{' and more' if options[20:] else ''}."
