"""Collects the compiled part of a generated file, section by section."""

from collections.abc import Callable, Sequence
from typing import Any

from fdigen.emit.layout import Layout
from fdigen.emit.model.parameters import declarations
from fdigen.emit.model.physics import Physics
from fdigen.emit.python.literals import WIDTH, assignment
from fdigen.emit.python.pieces import in_parts
from fdigen.emit.python.printer import print_function
from fdigen.emit.rendering import render
from fdigen.emit.slots import Slots
from fdigen.model.discrete import DiscreteModel
from fdigen.scalar.program import Program
from fdigen.scalar.space import LoopedSpace, Space


class Source:
    """With a `model`, the file is for people to read: it has the model's equations as functions,
    and names for the slots. Its template must define the fields' constants.
    """

    def __init__(self, model: DiscreteModel | None = None) -> None:
        self.layout = Layout()
        self.physics = Physics(model, self.layout) if model else None
        self._parts: list[str | Program] = []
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
        self._parts += self._with_tables(program)

    def space(self, program: Program, looped: bool) -> Space:
        if looped:
            self.loops()
        space = LoopedSpace(program, self.layout.reserve) if looped else Space(program)
        space.physics = self.physics
        return space

    def loops(self) -> None:
        self.shared("gram_schmidt.py.j2")
        self.shared("loops.py.j2")

    def factoring(self, program: Program) -> LoopedSpace:
        """A space that can do no more than orthogonalize scalars."""
        self.shared("gram_schmidt.py.j2")
        return LoopedSpace(program, self.layout.reserve)

    def text(self) -> str:
        """Ends the file."""
        if self.physics is None:
            return _printed(self._parts, str)
        slots, spec = Slots(self.layout), self.physics.model.plant.spec
        kernels = _printed(self._parts, slots.name)
        called = self.physics.equations.called_in(kernels)
        equations = [part for program in called for part in self._with_tables(program)]
        model = _printed([*declarations(spec), *equations], slots.name)
        named = "\n".join(slots.definitions())
        parts = [_heading("Parameters and equations"), model, _heading("Single slots"), named]
        return _printed([*parts, kernels], str)

    def _with_tables(self, program: Program) -> list[str | Program]:
        tables = [self._table(name, v) for name, v in program.tables.items() if self.is_first(name)]
        return [*["\n".join(tables)] * bool(tables), *in_parts(program, self.layout)]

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


def _printed(parts: Sequence[str | Program], slot: Callable[[int], str]) -> str:
    return "\n\n\n".join(p if isinstance(p, str) else print_function(p, slot) for p in parts)


def _heading(title: str) -> str:
    return f"# --- {title} ".ljust(WIDTH - 1, "-")
