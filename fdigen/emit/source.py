"""Collects the compiled part of a generated file, section by section."""

from typing import Any

from fdigen.emit.layout import Layout
from fdigen.emit.literals import WIDTH, assignment
from fdigen.emit.parameters import declarations
from fdigen.emit.parts import in_parts
from fdigen.emit.physics import Physics
from fdigen.emit.printer import print_function
from fdigen.emit.rendering import render
from fdigen.model.discrete import DiscreteModel
from fdigen.scalar.program import Program
from fdigen.scalar.space import Space


class Source:
    """With a `model`, the file is for people to read: it has the model's equations as functions,
    and calls the slots by the fields' constants, which its template must define.
    """

    def __init__(self, model: DiscreteModel | None = None) -> None:
        self.layout = Layout()
        self.physics = Physics(model, self.layout) if model else None
        self._parts: list[str] = []
        self._once: set[str] = set()
        self._tables: dict[Any, str] = {}

    def section(self, title: str) -> None:
        self._parts.append(_heading(title))

    def template(self, name: str, /, **context: Any) -> None:
        self._parts.append(render(name, **context).strip("\n"))

    def shared(self, name: str) -> None:
        """A template of helpers, which is added only the first time."""
        if self.is_first(name):
            self.template(name)

    def function(self, program: Program) -> None:
        self._parts += self._printed(program)

    def space(self, program: Program, looped: bool) -> Space:
        if looped:
            self.shared("loops.py.j2")
        space = self.layout.space(program, looped)
        space.physics = self.physics
        return space

    def text(self) -> str:
        """Ends the file."""
        text = "\n\n\n".join(self._parts)
        if self.physics is None:
            return text
        spec, called = self.physics.model.plant.spec, self.physics.equations.called_in(text)
        equations = [part for program in called for part in self._printed(program)]
        return "\n\n\n".join(
            [_heading("Parameters and equations"), *declarations(spec), *equations, text]
        )

    def _printed(self, program: Program) -> list[str]:
        tables = [self._table(name, v) for name, v in program.tables.items() if self.is_first(name)]
        functions = in_parts(program, self.layout)
        slot = self.layout.slot_names() if self.physics else str
        return ["\n".join(tables)] * bool(tables) + [print_function(f, slot) for f in functions]

    def _table(self, name: str, values: Any) -> str:
        """A table that the file has already, as a plant's matrix in each scenario, is shared."""
        key = values.shape, values.dtype, values.tobytes()
        # The equations are printed last and placed first, so only the tests' file shares.
        first = name if self.physics else self._tables.setdefault(key, name)
        return assignment(name, values) if first == name else f"{name} = {first}"

    def is_first(self, name: str) -> bool:
        first = name not in self._once
        self._once.add(name)
        return first


def _heading(title: str) -> str:
    return f"# --- {title} ".ljust(WIDTH - 1, "-")
