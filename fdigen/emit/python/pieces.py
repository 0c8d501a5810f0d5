"""Cuts a long program into a function for each of its parts.

A part reads what earlier ones computed from the state: from where it stands anyway, if nothing
has overwritten it, or else from a field that the earlier part fills at its end.
"""

import math
from dataclasses import replace
from typing import Any, cast

from fdigen.emit.python.usage import Usage, walk
from fdigen.emit.state.layout import Layout
from fdigen.scalar.program import (
    Assign,
    Block,
    Call,
    Comment,
    Node,
    Part,
    Program,
    Return,
    Statement,
    Store,
)

# A program of fewer values reads better, and runs faster, in one piece.
SHORTEST_CUT = 160
# These are computed again, since what is handed on is all floats.
_REPEATED = {
    *("argument", "index", "search", "neg"),
    *("and", "not", "isfinite", "less", "at_most", "equal", "differs"),
}


def in_parts(program: Program, layout: Layout) -> list[Program]:
    """The parts' functions, and then the program itself, which calls them and keeps the last."""
    usage = Usage(program)
    if len(usage.uses) < SHORTEST_CUT or not any(isinstance(s, Part) for s in program.body):
        return [program]
    groups: list[tuple[Part, list[Statement]]] = []
    opening: list[Statement] = []
    for statement in filter(usage.is_live, program.body):
        if isinstance(statement, Part):
            groups.append((statement, [] if groups else opening))
        else:
            (groups[-1][1] if groups else opening).append(statement)

    slots, pieces = _Slots(), list[_Piece]()
    for part, body in groups:
        own = Program(f"{program.name}_{part.job}", f"{part.text}.", program.arguments)
        pieces.append(_Piece(own, body, usage, dict(slots.of), pieces[:]))
        slots.follow(body)
    for piece, (part, _) in zip(pieces, groups, strict=True):
        piece.hand_on(layout, part.job)
    for piece in pieces:
        piece.sort_loads()
    *called, last = (piece.program for piece in pieces)
    called = [part for part in called if not all(map(_only_reads, part.body))]
    whole = Program(program.name, program.doc, program.arguments)
    whole.thin = len(last.body) < SHORTEST_CUT
    for function in called:
        whole.call(function.name, *program.arguments)
    whole.body += [Comment(groups[-1][0].text), *last.body]
    return [*called, whole]


def _only_reads(statement: Statement) -> bool:
    return isinstance(statement, Node | Comment)


class _Slots:
    """Which values stand in the state, and where."""

    def __init__(self) -> None:
        self.of: dict[Node, int] = {}

    def follow(self, body: list[Statement]) -> None:
        held: dict[int, list[Node]] = {}
        for node, slot in self.of.items():
            held.setdefault(slot, []).append(node)
        for statement, block in walk(body):
            outermost = block == id(body)
            if isinstance(statement, Node) and statement.op == "load" and outermost:
                if statement.args[0] == "s" and isinstance(statement.args[1], int):
                    held.setdefault(statement.args[1], []).append(statement)
            elif isinstance(statement, Store) and statement.array == "s":
                target, value = statement.index[0], statement.value
                if isinstance(target, Node):
                    held.clear()
                else:
                    lasting = isinstance(value, Node) and outermost and value.op != "variable"
                    held[target] = [cast(Node, value)] if lasting else []
            elif isinstance(statement, Call):
                written = statement.writes
                held = {
                    slot: nodes
                    for slot, nodes in held.items()
                    if written is not None and not any(slot in span for span in written)
                }
        self.of = {node: slot for slot, nodes in held.items() for node in nodes}


class _Piece:
    """A copy of one part's statements, after loads of what it needs from the `earlier` ones."""

    def __init__(
        self,
        program: Program,
        body: list[Statement],
        usage: Usage,
        slots: dict[Node, int],
        earlier: list["_Piece"],
    ) -> None:
        self.program, self.usage, self.slots, self.earlier = program, usage, slots, earlier
        self.copies: dict[Node, Node] = {}
        # Its values that later parts need, each with the loads that wait to learn its slot.
        self.wanted: dict[Node, list[Node]] = {}
        self.own = {s for s, _ in walk(body) if isinstance(s, Node)}
        copied = self._statements(body)
        program.body += copied
        self._fetched = len(program.body) - len(copied)

    def hand_on(self, layout: Layout, job: str) -> None:
        if not self.wanted:
            return
        name, meaning = layout.numbered(f"from_{job}"), f"what {self.program.name} hands on"
        field = layout.add(name, len(self.wanted), "scratch", meaning)
        for slot, node in enumerate((n for n in self.copies if n in self.wanted), field.offset):
            self.program.store(slot, self.copies[node])
            for load in self.wanted[node]:
                load.args = ("s", slot)

    def sort_loads(self) -> None:
        """In the order of the state, so that a matrix is read row by row."""
        fetched = cast(list[Node], self.program.body[: self._fetched])
        fetched.sort(key=lambda node: node.args[1] if node.op == "load" else math.inf)
        self.program.body[: self._fetched] = fetched

    def _statements(self, body: list[Statement]) -> list[Statement]:
        return [self._statement(s) for s in body if self.usage.is_live(s)]

    def _statement(self, statement: Statement) -> Statement:
        copy = self._value
        if isinstance(statement, Node):
            return self._copied(statement)
        if isinstance(statement, Store):
            return Store(statement.array, copy(statement.index), copy(statement.value))
        if isinstance(statement, Call):
            return replace(statement, args=copy(statement.args))
        if isinstance(statement, Return):
            return Return(copy(statement.value))
        if isinstance(statement, Assign):
            pairs = zip(statement.variables, statement.values, strict=True)
            live = {variable: value for variable, value in pairs if self.usage.uses[variable]}
            return Assign(copy(tuple(live)), copy(tuple(live.values())), copy(statement.leave))
        if isinstance(statement, Block):
            counter = None if statement.counter is None else self._copied(statement.counter)
            return Block(counter, copy(statement.limit), self._statements(statement.body))
        return statement

    def _copied(self, node: Node) -> Node:
        copy = self.copies[node] = Node(self.program, node.op, self._value(node.args))
        copy.name = node.name
        return copy

    def _value(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self._value, value))
        if isinstance(value, Node) and value not in self.copies:
            self._fetch(value)
        return self.copies[value] if isinstance(value, Node) else value

    def _fetch(self, node: Node) -> None:
        if node.op in _REPEATED:
            self.program.add(self._copied(node))
            return
        load = self.copies[node] = self.program.load(self.slots.get(node, -1), node.name)
        if node not in self.slots:
            maker = next(piece for piece in self.earlier if node in piece.own)
            maker.wanted.setdefault(node, []).append(load)
