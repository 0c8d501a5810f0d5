"""Folds one kernel's expressions: parts and switches vanish, and members become the state's."""

import ast
import builtins
import inspect
import operator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fdigen.emit.copying.definitions import definition
from fdigen.kernels.part import Part
from fdigen.scalar.program import Program

if TYPE_CHECKING:
    from fdigen.emit.copying.copier import Copier

UNKNOWN: Any = object()
_OPERATORS: dict[type, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{
        ast.Eq: operator.eq,
        ast.NotEq: operator.ne,
        ast.Is: operator.is_,
        ast.IsNot: operator.is_not,
    },
}


@dataclass(frozen=True)
class Folded:
    """`value` is what is known of it at build time. A part, say, has that and no `node`.

    `shape` is that of a member or a table, as far as it has not been indexed.
    """

    node: Any
    value: Any = UNKNOWN
    shape: tuple[int, ...] = ()

    @property
    def is_known(self) -> bool:
        return self.value is not UNKNOWN and not isinstance(self.value, np.ndarray)


def constant(value: Any) -> Folded:
    plain = value is None or isinstance(value, bool | int | float)
    return Folded(ast.Constant(value) if plain else None, value)


class Expressions:
    def __init__(self, copier: "Copier", function: Any, names: dict[str, Folded]) -> None:
        self.copier, self.function, self.names = copier, function, names
        self.file, self.source = definition(function)

    def fold(self, node: ast.expr) -> Folded:
        return getattr(self, f"_{type(node).__name__.lower()}")(node)

    def text(self, node: ast.expr) -> Any:
        """For what must exist at run time."""
        folded = self.fold(node)
        self.require(folded.node is not None, node, "does not exist at run time")
        return folded.node

    def require(self, condition: object, node: ast.AST, otherwise: str) -> None:
        assert condition, f"{self.function.__qualname__}: {ast.unparse(node)} {otherwise}"

    def _constant(self, node: ast.Constant) -> Folded:
        return Folded(node, node.value)

    def _name(self, node: ast.Name) -> Folded:
        if node.id in self.names:
            return self.names[node.id]
        is_local = node.id in self.function.__code__.co_varnames
        found = None if is_local else self.function.__globals__.get(node.id)
        if found is None or inspect.ismodule(found):
            return Folded(ast.Name(node.id))
        if inspect.isfunction(found):
            return constant(found)
        return Folded(ast.Name(self.copier.constant(self.file, node.id)), found)

    def _attribute(self, node: ast.Attribute) -> Folded:
        owner = self.fold(node.value)
        part, name = owner.value, node.attr
        if not isinstance(part, Part):
            self.require(owner.node is not None, node, "belongs to no part")
            return Folded(ast.Attribute(owner.node, name))
        if name == "words":
            return Folded(ast.Attribute(ast.Name("s"), name))
        if name in part.members:
            field = self.copier.layout.of(part, name)
            return Folded(ast.Attribute(ast.Name("s"), field.name), shape=field.shape)
        if isinstance(getter := getattr(type(part), name, None), property):
            inner = Expressions(self.copier, getter.fget, {"self": owner})
            result = inner.source.body[bool(ast.get_docstring(inner.source))]
            assert isinstance(result, ast.Return) and result.value, f"{name} must only return"
            return inner.fold(result.value)
        value = getattr(part, name)
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, bool) or not isinstance(value, int | float | np.ndarray):
            return constant(value)
        return Folded(ast.Name(self.copier.setting(part, name)), value, np.shape(value))

    def _subscript(self, node: ast.Subscript) -> Folded:
        owner = self.fold(node.value)
        indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        if isinstance(owner.value, tuple):
            return constant(owner.value[self.fold(node.slice).value])
        return Folded(
            ast.Subscript(owner.node, self.text(node.slice)), shape=owner.shape[len(indices) :]
        )

    def _tuple(self, node: ast.Tuple) -> Folded:
        return Folded(ast.Tuple([self.text(item) for item in node.elts]))

    def _unaryop(self, node: ast.UnaryOp) -> Folded:
        operand = self.fold(node.operand)
        if operand.is_known and isinstance(node.op, ast.Not):
            return constant(not operand.value)
        negative = operand.is_known and isinstance(node.op, ast.USub)
        return Folded(ast.UnaryOp(node.op, operand.node), -operand.value if negative else UNKNOWN)

    def _binop(self, node: ast.BinOp) -> Folded:
        left, right, op = self.fold(node.left), self.fold(node.right), type(node.op)
        divides = op in (ast.Mod, ast.FloorDiv)
        if right.is_known and not left.is_known and not (divides and type(right.value) is float):
            if right.value == 1 and op is ast.Mod and not self.copier.writes(left.node):
                return constant(0)
            neutral = {ast.Add: 0, ast.Sub: 0, ast.Mult: 1, ast.FloorDiv: 1}
            if right.value == neutral.get(op):
                return left
        known = left.is_known and right.is_known and op in _OPERATORS
        value = _OPERATORS[op](left.value, right.value) if known else UNKNOWN
        return Folded(ast.BinOp(left.node, node.op, right.node), value)

    def _compare(self, node: ast.Compare) -> Folded:
        sides = [self.fold(side) for side in (node.left, *node.comparators)]
        if isinstance(node.ops[0], ast.Is | ast.IsNot) or all(side.is_known for side in sides):
            pairs = zip(node.ops, sides, sides[1:], strict=False)
            return constant(all(_OPERATORS[type(op)](a.value, b.value) for op, a, b in pairs))
        return Folded(ast.Compare(sides[0].node, node.ops, [side.node for side in sides[1:]]))

    def _boolop(self, node: ast.BoolOp) -> Folded:
        """Its operands are conditions."""
        decisive, kept = isinstance(node.op, ast.Or), list[ast.expr]()
        for operand in map(self.fold, node.values):
            if operand.is_known and bool(operand.value) == decisive:
                self.require(not any(map(self.copier.writes, kept)), node, "would lose a call")
                return constant(decisive)
            if not operand.is_known:
                alike = isinstance(operand.node, ast.BoolOp) and operand.node.op == node.op
                kept += operand.node.values if alike else [operand.node]
        if not kept:
            return constant(not decisive)
        return Folded(ast.BoolOp(node.op, kept) if kept[1:] else kept[0])

    def _ifexp(self, node: ast.IfExp) -> Folded:
        test = self.fold(node.test)
        if test.is_known:
            return self.fold(node.body if test.value else node.orelse)
        return Folded(ast.IfExp(test.node, self.text(node.body), self.text(node.orelse)))

    def _call(self, node: ast.Call) -> Folded:
        self.require(not node.keywords, node, "must give its arguments by position")
        callee, arguments = self.fold(node.func), [self.fold(a) for a in node.args]
        if isinstance(callee.value, Program):
            return called(callee.value.name, [Folded(ast.Name("s")), *arguments])
        if callee.is_known:
            self.require(callee.value, node, "is not supplied")
            return self.copier.call(callee.value, arguments)
        name = ast.unparse(callee.node)
        if name == "len" and arguments[0].shape:
            whole = called(name, arguments).node
            length = arguments[0].shape[0]
            is_table = isinstance(arguments[0].value, np.ndarray)
            return Folded(whole, length) if length and is_table else constant(length)
        if name == "range" and all(argument.is_known for argument in arguments):
            return Folded(called(name, arguments).node, range(*(a.value for a in arguments)))
        return called(name, arguments)


def called(name: str, arguments: list[Folded]) -> Folded:
    assert all(argument.node is not None for argument in arguments), name
    return Folded(ast.Call(ast.Name(name), [argument.node for argument in arguments], []))


def has_effects(node: ast.AST) -> bool:
    """Whether it calls anything but a built-in function or a library's."""
    callees = (ast.unparse(n.func) for n in ast.walk(node) if isinstance(n, ast.Call))
    return any("." not in name and not hasattr(builtins, name) for name in callees)
