"""Finds which values of a program are used, how often, and where."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from fdigen.scalar.program import Assign, Block, Call, Node, Program, Return, Statement, Store


def walk(body: list[Statement]) -> Iterator[tuple[Statement, int]]:
    """Every statement, with the identity of the block that it stands in."""
    for statement in body:
        yield statement, id(body)
        if isinstance(statement, Block):
            yield from walk(statement.body)


class Usage:
    """`kept_apart` are values that must be computed where they stand, not where they are used."""

    def __init__(self, program: Program) -> None:
        self.uses: Counter[Node] = Counter()
        self.kept_apart: set[Node] = set()
        self.returned: Any = None
        # For each call of a function with results, those that are used, by position.
        self.results: dict[Node, dict[int, Node]] = {}
        statements = list(walk(program.body))
        home = {s: block for s, block in statements if isinstance(s, Node)}
        assigned: dict[Node, list[tuple[Any, int]]] = {}
        waiting = []
        quiet = {id(s.body) for s, _ in statements if isinstance(s, Block) and _only_computes(s)}
        for statement, block in statements:
            if isinstance(statement, Assign):
                for variable, value in zip(statement.variables, statement.values, strict=True):
                    assigned.setdefault(variable, []).append((value, block))
                    assigned[variable] += [(statement.leave, block)] * (block in quiet)
                # They must be computed before any variable changes.
                last = (*statement.values, statement.leave)
                if len(statement.variables) > 1 or statement.leave is not None:
                    self.kept_apart |= {value for value in last if isinstance(value, Node)}
            if isinstance(statement, Return):
                self.returned = statement.value
            if not isinstance(statement, Node) and block not in quiet:
                waiting += [(operand, block) for operand in _operands(statement)]
        while waiting:
            node, block = waiting.pop()
            if not isinstance(node, Node):
                continue
            self.uses[node] += 1
            if home.get(node, block) != block:
                self.kept_apart.add(node)
            if self.uses[node] == 1:
                waiting += [(arg, home.get(node, block)) for arg in node.args]
                waiting += assigned.get(node, [])
                if node.op == "result":
                    self.results.setdefault(node.args[0], {})[node.args[1]] = node
        self.steady_loads = self._steady_loads([s for s, _ in statements])

    def _steady_loads(self, statements: list[Statement]) -> set[Node]:
        """Those that are used once, and that nothing later in the function could overwrite."""
        steady, written = set(), set[Any]()
        for statement in reversed(statements):
            if isinstance(statement, Call | Block) or getattr(statement, "op", "") == "invoke":
                break
            if isinstance(statement, Store):
                if isinstance(statement.index[0], Node):
                    break
                written.add(statement.index[0])
            elif isinstance(statement, Node) and statement.op == "load":
                word = statement.args[1]
                if isinstance(word, int) and word not in written and self.uses[statement] == 1:
                    steady.add(statement)
        return steady - self.kept_apart

    def is_live(self, statement: Statement) -> bool:
        if isinstance(statement, Block) and _only_computes(statement):
            assigns = (s for s in statement.body if isinstance(s, Assign))
            return any(self.uses[variable] for s in assigns for variable in s.variables)
        return not isinstance(statement, Node) or self.uses[statement] > 0


def _only_computes(statement: Block) -> bool:
    """A loop that does nothing but find its variables is not needed unless they are."""
    if {*map(type, statement.body)} != {Node, Assign}:
        return False
    return all(step.variables for step in statement.body if isinstance(step, Assign))


def _operands(statement: Statement) -> list[Any]:
    if isinstance(statement, Node | Call):
        return list(statement.args)
    if isinstance(statement, Store):
        return [*statement.index, statement.value]
    if isinstance(statement, Return):
        return list(statement.value) if isinstance(statement.value, tuple) else [statement.value]
    if isinstance(statement, Assign):
        return [statement.leave]
    return [statement.limit] if isinstance(statement, Block) else []
