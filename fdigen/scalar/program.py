"""A scalar program: assignments, loops and accesses to the state, in no particular language."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Node:
    """A value known only at run time. Arithmetic on it folds zeros, ones and signs."""

    __slots__ = ("args", "name", "op", "program")

    def __init__(self, program: "Program", op: str, args: tuple[Any, ...]) -> None:
        self.program, self.op, self.args = program, op, args
        self.name: str | None = None

    def __bool__(self) -> bool:
        raise TypeError("a traced value has no truth value at build time: use select()")

    def __neg__(self) -> "Node":
        if self.op == "neg":
            return self.args[0]
        if self.op == "mul" and not isinstance(self.args[0], Node):
            return self.args[1] * -self.args[0]
        return self.program.apply("neg", self)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Node):
            if other._is_negated():
                return self - -other
            if self._is_negated():
                return other - -self
            return self.program.apply("add", self, other)
        if not isinstance(other, Real):
            return NotImplemented
        if other == 0:
            return self
        return self.program.apply("sub" if other < 0 else "add", self, abs(float(other)))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        if isinstance(other, Node) and not other._is_negated():
            return self.program.apply("sub", self, other)
        return self + -other if isinstance(other, Node | Real) else NotImplemented

    def __rsub__(self, other: Any) -> Any:
        if not isinstance(other, Real):
            return NotImplemented
        if other == 0 or self._is_negated():
            return -self + other
        return self.program.apply("sub", float(other), self)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Node | Real):
            return NotImplemented
        if self._is_negated():
            return -(-self * other)
        if isinstance(other, Node):
            if other._is_negated():
                return -(self * -other)
            return self.program.apply("mul", self, other)
        if other == 0:
            return 0.0
        if other == 1:
            return self
        return -self if other == -1 else self.program.apply("mul", float(other), self)

    __rmul__ = __mul__

    def _is_negated(self) -> bool:
        if self.op == "mul":
            return not isinstance(self.args[0], Node) and self.args[0] < 0
        return self.op == "neg"


Scalar = Node | float
# As an argument of a call: the whole state as a row of words, which is how loops take it.
WORDS = "words"
Index = Node | int


@dataclass(frozen=True)
class Store:
    array: str
    index: tuple[Index, ...]
    value: Scalar


@dataclass(frozen=True)
class Assign:
    """Gives variables new values, all at once, and then leaves the loop if `leave` holds."""

    variables: tuple[Node, ...]
    values: tuple[Scalar, ...]
    leave: Node | None = None


@dataclass(frozen=True)
class Call:
    """`writes` are the slots of the state that it may change. None stands for any."""

    function: str
    args: tuple[Scalar | str | tuple[int, ...], ...]
    writes: tuple[range, ...] | None = None


@dataclass(frozen=True)
class Return:
    value: Scalar | tuple[Scalar, ...]


@dataclass(frozen=True)
class Comment:
    text: str


@dataclass(frozen=True)
class Part(Comment):
    """What follows has one job, and becomes a function of its own if the program is long."""

    job: str


@dataclass(frozen=True)
class Block:
    """A loop of `counter` up to `limit`, or, with no counter, a branch taken if `limit` holds."""

    counter: Node | None
    limit: Index
    body: list["Statement"] = field(default_factory=list)


Statement = Node | Store | Assign | Call | Return | Comment | Block


class Program:
    """One function under construction. Equal subexpressions are computed once."""

    def __init__(self, name: str, doc: str, arguments: Sequence[str] = ("s",)) -> None:
        self.name, self.doc, self.arguments = name, doc, tuple(arguments)
        self.body: list[Statement] = []
        self.tables: dict[str, NDArray[np.float64]] = {}
        # The reason for each table that is a single number.
        self.reasons: dict[str, str] = {}
        # Whether to print short expressions each time they occur, as their author wrote them.
        self.as_written = False
        # Whether it does little but call others.
        self.thin = False
        self._open = [self.body]
        self._known: list[dict[tuple[Any, ...], Node]] = [{}]

    def add(self, statement: Statement) -> None:
        self._open[-1].append(statement)

    def apply(self, op: str, *args: Any) -> Node:
        """A pure operation; `fdigen.scalar.ops` has the list."""
        keys = [(id(arg),) if isinstance(arg, Node) else repr(arg) for arg in args]
        key = (op, *(sorted(keys, key=str) if op in ("add", "mul") else keys))
        for known in self._known:
            if key in known:
                return known[key]
        node = self._known[-1][key] = self.fresh(op, *args)
        return node

    def once(self, key: tuple[Any, ...], trace: Callable[[], Any]) -> Any:
        """What `trace` gave for this key before, if that is still in scope: for a whole loop."""
        for known in self._known:
            if key in known:
                return known[key]
        return self._known[-1].setdefault(key, trace())

    def fresh(self, op: str, *args: Any, name: str | None = None) -> Node:
        """An operation that is never merged with an equal one."""
        node = Node(self, op, args)
        node.name = name
        self.add(node)
        return node

    def argument(self, name: str) -> Node:
        """An argument of the function, or a constant of the module around it."""
        return self.apply("argument", name)

    def index(self, offset: int, *terms: Node) -> Index:
        """In the state, the terms move along the member's last axes. In a table they add up."""
        return self.apply("index", offset, *terms) if terms else offset

    def load(self, index: Index, name: str | None = None, array: str = "s") -> Node:
        return self.fresh("load", array, index, name=name)

    def read(self, array: str, *index: Index) -> Node:
        """An element of an array that the function never writes."""
        return self.apply("read", array, *index)

    def store(self, index: Index | tuple[Index, ...], value: Scalar, array: str = "s") -> None:
        self.add(Store(array, index if isinstance(index, tuple) else (index,), value))

    def table(self, name: str, values: ArrayLike) -> str:
        """Registers a constant array, to be printed beside the function."""
        self.tables[name] = np.asarray(values, dtype=float)
        return name

    def constant(self, name: str, value: float, reason: str) -> Node:
        """A number that the module names, beside its reason."""
        self.reasons[self.table(name, value)] = reason
        return self.argument(name)

    def call(
        self,
        function: str,
        *args: Scalar | str | tuple[int, ...],
        writes: tuple[range, ...] | None = None,
    ) -> None:
        """Calls a function for its effect. A string argument names an array."""
        self.add(Call(function, args, writes))

    def results(
        self, function: str, args: Sequence[Scalar | str], names: Sequence[str]
    ) -> list[Node]:
        """Calls a function that changes nothing, and returns a value for each name."""
        invoke = self.fresh if "s" in args else self.apply
        call = invoke("invoke", function, len(names), *args)
        results = [self.apply("result", call, place) for place in range(len(names))]
        for result, name in zip(results, names, strict=True):
            result.name = result.name or name
        return results

    def comment(self, text: str) -> None:
        self.add(Comment(text))

    def part(self, job: str, text: str) -> None:
        """Begins a part, outside any loop or branch. The last one stays in the function."""
        self.add(Part(text, job))

    def returns(self, value: Scalar | tuple[Scalar, ...]) -> None:
        self.add(Return(value))

    @contextmanager
    def loop(self, name: str, count: Index) -> Iterator[Node]:
        counter = Node(self, "counter", ())
        counter.name = name
        with self._inside(Block(counter, count)):
            yield counter

    @contextmanager
    def when(self, condition: Node) -> Iterator[None]:
        with self._inside(Block(None, condition)):
            yield

    @contextmanager
    def discarded(self) -> Iterator[None]:
        """Traces code only to learn which of its results are constant."""
        with self._inside(Block(None, 0)):
            yield
        self._open[-1].pop()

    @contextmanager
    def _inside(self, block: Block) -> Iterator[None]:
        self.add(block)
        self._open.append(block.body)
        self._known.append({})
        try:
            yield
        finally:
            self._open.pop()
            self._known.pop()
