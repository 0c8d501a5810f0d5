"""Collects the compiled part of a generated file, section by section."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from fdigen.emit.copying.copier import Copier, Definition
from fdigen.emit.model.parameters import declarations
from fdigen.emit.model.physics import Physics
from fdigen.emit.python.literals import WIDTH, assignment
from fdigen.emit.python.pieces import in_parts
from fdigen.emit.python.printer import print_function
from fdigen.emit.rendering import render
from fdigen.emit.state.declaration import declaration
from fdigen.emit.state.layout import Field, Layout
from fdigen.emit.state.names import StateNames
from fdigen.kernels.part import Part, supply
from fdigen.model.discrete import DiscreteModel
from fdigen.scalar.program import Program
from fdigen.scalar.space import LoopedSpace, Space


class Source:
    """With a `model`, the file is for people to read, and has the equations as functions."""

    def __init__(self, model: DiscreteModel | None = None, layout: Layout | None = None) -> None:
        self.layout = layout or Layout()
        self.physics = Physics(model, self.layout) if model else None
        self._contents: list[str | Program | Part] = []
        self._tables: dict[Any, str] = {}
        self._named: set[str] = set()
        self._by_name: list[Any] = []

    def section(self, title: str) -> None:
        self._contents.append(_heading(title))

    def add(self, *parts: Part | None) -> None:
        """Lays out their members, and puts their code here."""
        for part in filter(None, parts):
            self.layout.place(part)
            self._contents.append(part)

    def add_bound(self, part: Part, **fields: Field) -> None:
        """A part whose members are fields that traced code has laid out."""
        self.layout.bind(part, **fields)
        self._contents.append(part)

    def define(self, name: str, text: str) -> None:
        """Adds a definition that Python runs on import, unless the file has it."""
        if name not in self._named:
            self._named.add(name)
            self._contents.append(text)

    def function(self, program: Program) -> None:
        self._contents += self._with_tables(program)

    def supply(self, part: Part, **programs: Program) -> None:
        """Adds traced functions, as those that a part calls by these names."""
        supply(part, **programs)
        for program in programs.values():
            self.function(program)

    def name_of(self, kernel: Any) -> str:
        """For traced code that calls a part's method."""
        self._by_name.append(kernel)
        return f"_{kernel.__self__.label}_{kernel.__name__}"

    def space(self, program: Program, looped: bool) -> Space:
        space = LoopedSpace(program, self.layout.reserve) if looped else Space(program)
        space.physics = self.physics
        return space

    def looped_space(self, program: Program) -> LoopedSpace:
        """For loops on numbers that are there already, with no call to the model."""
        return LoopedSpace(program, self.layout.reserve)

    def plain_text(self) -> str:
        """Of traced functions alone, whose `s` is a plain array."""
        text = _printed([c for c in self._contents if not isinstance(c, Part)], StateNames())
        return _printed([*_grouped(Copier(self.layout).needed_by(text)), text], StateNames())

    def text(self, *roots: Callable[..., Any], callable_by_name: Sequence[Any] = ()) -> str:
        """The state's declaration, the traced functions, and the kernels that the `roots` need."""
        names, copier = StateNames(self.layout), Copier(self.layout)
        for kernel in (*callable_by_name, *self._by_name):
            copier.root(kernel)
        contents = [c if isinstance(c, Part) else _printed([c], names) for c in self._contents]
        traced = "\n".join(c for c in contents if isinstance(c, str))
        model: list[str] = []
        if self.physics:
            called = self.physics.equations.called_in(traced)
            equations = [part for program in called for part in self._with_tables(program)]
            stated = [*declarations(self.physics.model.plant.spec), *equations]
            model = [_heading("Parameters and equations"), _printed(stated, names)]
        needed = copier.needed_by("\n".join([*map(copier.root, roots), traced, *model]))

        def own(part: Part | None) -> list[str]:
            return _grouped([d for d in needed if d.owner is part])

        missing = {d.owner for d in needed if d.owner and d.owner not in contents}
        assert not missing, f"{[type(part).__name__ for part in missing]} were never added"
        self.layout.close()
        members, word = declaration(self.layout), self.layout.word
        state = render("state.py.j2", state=members, word=word, starts=names.definitions())
        sections = [text for c in contents for text in (own(c) if isinstance(c, Part) else [c])]
        shared = [_heading("What all parts share"), *own(None)]
        return _printed([_heading("The state"), state.strip(), *model, *shared, *sections], names)

    def standalone(self, doc: str, *roots: Callable[..., Any]) -> str:
        """A module with these entry points, whose first argument is `SIZE` zeros."""
        exports = {"SIZE": "_SIZE", **{root.__name__: f"_{root.__name__}" for root in roots}}
        return render("standalone.py.j2", doc=doc, kernels=self.text(*roots), exports=exports)

    def _with_tables(self, program: Program) -> list[str | Program]:
        tables = [self._table(program, name) for name in program.tables if name not in self._named]
        self._named |= program.tables.keys()
        return [*["\n".join(tables)] * bool(tables), *in_parts(program, self.layout)]

    def _table(self, program: Program, name: str) -> str:
        """A table that the file has already, as a plant's matrix in each scenario, is shared."""
        values = program.tables[name]
        if name in program.reasons:
            return f"# {program.reasons[name]}\n{assignment(name, values.item())}"
        key = values.shape, values.dtype, values.tobytes()
        # The equations are printed last and placed first, so only the tests' file shares.
        first = name if self.physics else self._tables.setdefault(key, name)
        return assignment(name, values) if first == name else f"{name} = {first}"


def _grouped(definitions: Sequence[Definition]) -> list[str]:
    """The constants in one block, and then the functions."""
    constants = "\n".join(d.text for d in definitions if not d.is_function)
    return [*[constants] * bool(constants), *(d.text for d in definitions if d.is_function)]


def _printed(parts: Sequence[str | Program], names: StateNames) -> str:
    """Two blank lines go around each function, and one between other things."""
    texts = [p if isinstance(p, str) else print_function(p, names) for p in parts]
    spaced = (f"\n{text}\n" if "def " in text else text for text in texts)
    return re.sub(r"\n{4,}", "\n\n\n", "\n\n".join(spaced)).strip("\n")


def _heading(title: str) -> str:
    return f"# --- {title} ".ljust(WIDTH - 1, "-")
