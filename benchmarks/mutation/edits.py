"""Small seeded edits to the compiled functions of a generated module."""

import ast
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_SIGNS = {ast.Add: ast.Sub, ast.Sub: ast.Add}
# The opposite, and where there is one, the same but for equality.
_COMPARISONS = {
    ast.Lt: (ast.GtE, ast.LtE),
    ast.LtE: (ast.Gt, ast.Lt),
    ast.Gt: (ast.LtE, ast.GtE),
    ast.GtE: (ast.Lt, ast.Gt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
}
_COMPILERS = {"_jit", "_jit_general", "_inline", "_equations", "_entry_point", "_summing"}


class Edit(NamedTuple):
    kind: str
    function: str
    node: ast.expr | ast.stmt
    new: str

    def applied(self, text: str) -> str:
        lines, node = text.encode().splitlines(keepends=True), self.node
        start = sum(map(len, lines[: node.lineno - 1])) + node.col_offset
        end = sum(map(len, lines[: node.end_lineno - 1])) + node.end_col_offset
        return (text.encode()[:start] + self.new.encode() + text.encode()[end:]).decode()

    def __str__(self) -> str:
        old = ast.unparse(self.node)
        return f"{self.function}, line {self.node.lineno}: {old[:70]} -> {self.new[:70]}"


def edits(text: str, count: int, seed: int) -> list[Edit]:
    """The four kinds are equally likely. A function's share is the root of its size, so that the
    short ones that decide are not drowned by the long ones that multiply matrices."""
    by_place: dict[tuple[str, str], list[Edit]] = defaultdict(list)
    for function in ast.parse(text).body:
        if {ast.unparse(name) for name in getattr(function, "decorator_list", ())} & _COMPILERS:
            for node in ast.walk(function):
                for kind, new in _changes(node):
                    by_place[kind, function.name].append(Edit(kind, function.name, node, new))
    pool = [edit for group in by_place.values() for edit in group]
    weights = np.array([len(by_place[edit[:2]]) ** -0.5 for edit in pool])
    for kind in {edit.kind for edit in pool}:
        chosen = np.array([edit.kind == kind for edit in pool])
        weights[chosen] /= weights[chosen].sum()
    random = np.random.default_rng(seed)
    picks = random.choice(len(pool), min(count, len(pool)), False, weights / weights.sum())
    return [pool[index] for index in picks]


def _changes(node: ast.AST) -> Iterator[tuple[str, str]]:
    match node:
        case ast.BinOp(left, op, right) if type(op) in _SIGNS:
            yield "sign", f"({ast.unparse(ast.BinOp(left, _SIGNS[type(op)](), right))})"
        case ast.UnaryOp(ast.USub(), operand):
            yield "sign", f"({ast.unparse(operand)})"
        case ast.Constant(bool(value)):
            yield "constant", repr(not value)
        case ast.Constant(int(value)):
            yield "constant", repr(value + 1)
        case ast.Constant(float(value)):
            yield "constant", repr(value + 1 if value.is_integer() else 1.1 * value)
        case ast.Compare(left, [op, *others], rights):
            for new in _COMPARISONS.get(type(op), ()):
                yield "comparison", f"({ast.unparse(ast.Compare(left, [new(), *others], rights))})"
        case ast.AugAssign(target, op, value):
            yield "statement", "pass"
            if type(op) in _SIGNS:
                yield "sign", ast.unparse(ast.AugAssign(target, _SIGNS[type(op)](), value))
        case ast.Assign() | ast.Expr(ast.Call()) | ast.Break() | ast.Continue():
            # Without the one statement that names a value, a function would not compile.
            if not all(isinstance(t, ast.Name) for t in getattr(node, "targets", [None])):
                yield "statement", "pass"
