"""Collects the compiled part of a generated file, section by section."""

from typing import Any

from fdigen.emit.layout import Layout
from fdigen.emit.literals import WIDTH, assignment
from fdigen.emit.printer import print_function
from fdigen.emit.rendering import render
from fdigen.scalar.program import Program
from fdigen.scalar.space import Space


class Source:
    def __init__(self) -> None:
        self.layout = Layout()
        self._parts: list[str] = []
        self._once: set[str] = set()

    def section(self, title: str) -> None:
        self._parts.append(f"# --- {title} ".ljust(WIDTH - 1, "-"))

    def template(self, name: str, /, **context: Any) -> None:
        self._parts.append(render(name, **context).strip("\n"))

    def shared(self, name: str) -> None:
        """A template of helpers, which is added only the first time."""
        if self._first(name):
            self.template(name)

    def function(self, program: Program) -> None:
        tables = [assignment(name, v) for name, v in program.tables.items() if self._first(name)]
        if tables:
            self._parts.append("\n".join(tables))
        self._parts.append(print_function(program))

    def space(self, program: Program, looped: bool) -> Space:
        if looped:
            self.shared("loops.py.j2")
        return self.layout.space(program, looped)

    def text(self) -> str:
        return "\n\n\n".join(self._parts)

    def _first(self, name: str) -> bool:
        first = name not in self._once
        self._once.add(name)
        return first
