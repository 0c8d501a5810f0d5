"""Where to declare each variable. Python's last for a function; C's read best near their use."""

import ast
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

Block = list[ast.stmt]


@dataclass(frozen=True)
class Declaration:
    """`in_place`: the statement that it belongs to gives the first value."""

    in_place: bool
    const: bool
    unread: bool


class Scopes:
    def __init__(self, body: Block, parameters: Iterable[str]) -> None:
        self.declared: dict[ast.stmt, dict[str, Declaration]] = defaultdict(dict)
        self._uses: dict[ast.AST, tuple[Counter[str], Counter[str]]] = {}
        self._mentions: dict[int, dict[str, Block]] = {}
        self.variables = dict.fromkeys(name for part in body for name in self.stores(part))
        for name in self.variables:
            if name not in parameters:
                self._place(body, name)

    def loads(self, node: ast.AST) -> Counter[str]:
        return self._used(node)[0]

    def stores(self, node: ast.AST) -> Counter[str]:
        return self._used(node)[1]

    def _used(self, node: ast.AST) -> tuple[Counter[str], Counter[str]]:
        if node not in self._uses:
            names = [n for n in ast.walk(node) if isinstance(n, ast.Name)]
            self._uses[node] = (
                Counter(n.id for n in names if isinstance(n.ctx, ast.Load)),
                Counter(n.id for n in names if isinstance(n.ctx, ast.Store)),
            )
        return self._uses[node]

    def _mentioning(self, block: Block, name: str) -> Block:
        if id(block) not in self._mentions:
            found = self._mentions[id(block)] = defaultdict(list)
            for statement in block:
                for mentioned in {*self.loads(statement), *self.stores(statement)}:
                    found[mentioned].append(statement)
        return self._mentions[id(block)][name]

    def _place(self, block: Block, name: str) -> None:
        statements = self._mentioning(block, name)
        if not all(self._is_closed(statement, name) for statement in statements):
            first = statements[0]
            in_place = isinstance(first, ast.Assign) and name not in self.loads(first)
            self._declare(name, statements, in_place)
            return
        for statement in statements:
            if self._counts(statement, name):
                self._declare(name, [statement], True)
            else:
                for inner in _blocks(statement):
                    self._place(inner, name)

    def _declare(self, name: str, statements: Block, in_place: bool) -> None:
        stores = sum(self.stores(statement)[name] for statement in statements)
        unread = not any(name in self.loads(statement) for statement in statements)
        self.declared[statements[0]][name] = Declaration(in_place, in_place and stores == 1, unread)

    def _counts(self, statement: ast.stmt, name: str) -> bool:
        return isinstance(statement, ast.For) and name in self.stores(statement.target)

    def _is_closed(self, statement: ast.stmt, name: str) -> bool:
        """Whether it is a branch or a loop that needs no earlier value of the variable."""
        if not isinstance(statement, ast.If | ast.While | ast.For):
            return False
        if name in self.loads(statement.iter if isinstance(statement, ast.For) else statement.test):
            return False
        return self._counts(statement, name) or not any(
            self._first_use(inner, name) == "read" for inner in _blocks(statement)
        )

    def _first_use(self, block: Block, name: str) -> str | None:
        """'read' if a path may read before it sets, 'set' if every path sets first."""
        for statement in self._mentioning(block, name):
            if isinstance(statement, ast.Assign) and name not in self.loads(statement):
                return "set"
            if not self._is_closed(statement, name):
                return "read"
            if isinstance(statement, ast.If) and all(
                self._first_use(inner, name) for inner in _blocks(statement)
            ):
                return "set"
        return None


def _blocks(statement: ast.stmt) -> list[Block]:
    assert isinstance(statement, ast.If | ast.While | ast.For)
    return [statement.body, statement.orelse]
