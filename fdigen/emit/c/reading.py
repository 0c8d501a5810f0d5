"""Reads a generated Python module: its definitions, their comments, and its constants' values."""

import ast
from collections import defaultdict
from collections.abc import Mapping
from typing import Any


class PythonModule:
    def __init__(
        self, text: str, also: tuple[str, ...] = (), instead: Mapping[str, Any] | None = None
    ) -> None:
        """`also` names functions that keep to the subset, though Numba does not compile them.

        `instead` has other values for some constants, or functions that give them from their own.
        """
        self._instead = instead or {}
        self.lines, self._also = text.split("\n"), also
        self.statements = ast.parse(text).body
        self.definitions: dict[str, list[ast.stmt]] = defaultdict(list)
        for statement in self.statements:
            for name in defined_names(statement):
                self.definitions[name].append(statement)
        self._namespace: dict[str, Any] = {"__name__": "constants"}
        self._done: set[ast.stmt] = set()

    def kernel(self, name: str) -> ast.FunctionDef | None:
        """A compiled function is one with a decorator."""
        found = self.definitions.get(name, [None])[-1]
        if isinstance(found, ast.FunctionDef) and (found.decorator_list or name in self._also):
            return found
        return None

    def value(self, name: str) -> Any:
        """Runs only the statements that the constant rests on, so Numba is not even imported."""
        self._define(name)
        other = self._instead.get(name, own := self._namespace[name])
        return other(own) if name in self._instead and callable(other) else other

    def _define(self, name: str) -> None:
        for statement in self.definitions.get(name, ()):
            if statement not in self._done:
                self._done.add(statement)
                for node in ast.walk(statement):
                    if isinstance(node, ast.Name):
                        self._define(node.id)
                exec(compile(ast.Module([statement], []), "<generated>", "exec"), self._namespace)

    def above(self, statement: ast.stmt | ast.keyword) -> list[str]:
        """The comments before a statement, a paragraph each, with "" for each gap."""
        decorators = getattr(statement, "decorator_list", [])
        last = first = min(node.lineno for node in (statement, *decorators)) - 1
        while first and self.lines[first - 1].strip()[:1] in ("", "#"):
            first -= 1
        paragraphs: list[str] = []
        for line in (line.strip() for line in self.lines[first:last]):
            text = line[1:].removeprefix(" ")
            if line and paragraphs and paragraphs[-1]:
                paragraphs[-1] += f"\n{text}"
            elif line or paragraphs[-1:] != [""]:
                paragraphs.append(text)
        return paragraphs

    def beside(self, node: ast.stmt | ast.expr) -> str:
        """The comment at the end of the line on which the node ends."""
        assert node.end_lineno is not None
        rest = self.lines[node.end_lineno - 1].encode()[node.end_col_offset :].decode()
        remark = rest.partition("#")[2].strip()
        return "" if remark.startswith(("noqa", "fmt:")) else remark


def defined_names(statement: ast.stmt) -> list[str]:
    """Those that a statement at the top of a module binds, or stores into."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [statement.name]
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return [(alias.asname or alias.name).partition(".")[0] for alias in statement.names]
    names = []
    targets = getattr(statement, "targets", None) or [getattr(statement, "target", None)]
    for target in (t for whole in targets for t in getattr(whole, "elts", [whole])):
        while isinstance(target, ast.Subscript):
            target = target.value
        if isinstance(target, ast.Name):
            names.append(target.id)
    return names
