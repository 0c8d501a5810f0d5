"""Translates the expressions of one function, and infers their types."""

import ast
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING

from fdigen.emit.c import operators
from fdigen.emit.c.records import entry_of, member_of
from fdigen.emit.c.text import Names
from fdigen.emit.c.values import (
    ATOM,
    BOOL,
    CHOICE,
    COMPARE,
    FLOAT,
    INT,
    UNARY,
    Array,
    OutsideSubset,
    Stored,
    Tuple,
    Type,
    Value,
    cast,
    joined,
    literal,
    made,
    named,
    scalar,
    whole,
)

if TYPE_CHECKING:
    from fdigen.emit.c.unit import Unit

_NUMBERS = {"nan": math.nan, "inf": math.inf, "pi": math.pi, "e": math.e, "tau": math.tau}


class Expressions:
    def __init__(self, unit: "Unit") -> None:
        self.unit = unit
        self.names = Names(outer=unit.names)
        self.variables: dict[str, Value] = {}
        self.writes = False
        # C leaves the order of operands open. Where it matters, they go through these.
        self.temporaries: list[Value] = []
        self._ahead: list[Value] = []

    def value(self, node: ast.expr) -> Value:
        translate: Callable[[ast.expr], Value] | None
        if (translate := getattr(self, f"_{type(node).__name__.lower()}", None)) is None:
            raise OutsideSubset(f"an expression of the kind {type(node).__name__}")
        return self._after_temporaries(lambda: translate(node))

    def condition(self, node: ast.expr) -> Value:
        if isinstance(node, ast.BoolOp):
            parts = [self.condition(part) for part in node.values]
            return operators.logical(isinstance(node.op, ast.And), parts)
        if isinstance(node, ast.UnaryOp) and isinstance(node.operand, ast.BoolOp):
            return cast(operators.unary(node.op, self.condition(node.operand)), BOOL)
        return cast(self.value(node), BOOL)

    def converted(self, value: Value, type: Type) -> Value:
        """C widens scalars by itself, but a tuple has to be built again."""
        if not isinstance(type, Tuple) or value.type == type:
            return value
        return self._after_temporaries(lambda: self._packed(self._entries(value), type))

    def entry(self, value: Value, index: Value) -> Value:
        """Of a tuple or an array. A row of a table is an array."""
        if isinstance(value.type, Array):
            return self._indexed(value, [index])
        if not isinstance(value.type, Tuple):
            raise OutsideSubset("only tuples and arrays have entries")
        if index.constant is not None:
            at = int(index.constant) % len(value.type.items)
            member, type = value.type.member(at), value.type.items[at]
        elif value.type.uniform:
            member, type = f"at[{whole(index).text}]", value.type.items[0]
        else:
            raise OutsideSubset("a tuple of several types needs a constant index")
        return made(f"{value.at(ATOM)}.{member}", type, ATOM, (value, index))

    def length(self, value: Value) -> Value:
        return literal(len(value.type.items)) if isinstance(value.type, Tuple) else value.size(0)

    def _after_temporaries(self, translate: Callable[[], Value]) -> Value:
        outer, self._ahead = self._ahead, []
        value = translate()
        parts, self._ahead = [*self._ahead, value], outer
        if len(parts) == 1:
            return value
        text = f"({', '.join(part.text for part in parts)})"
        return replace(made(text, value.type, ATOM, parts), shape=value.shape)

    def _once(self, value: Value) -> Value:
        """Evaluates it ahead of the expression in hand."""
        self.temporaries.append(named(self.names.new("operand"), value.type))
        self._ahead.append(replace(value, text=f"{self.temporaries[-1].text} = {value.text}"))
        return replace(self.temporaries[-1], shape=value.shape)

    def _operands(self, nodes: Sequence[ast.expr]) -> list[Value]:
        """From left to right, as in Python."""
        values = [self.value(node) for node in nodes]
        touching = [value for value in values if value.reads or value.writes]
        clash = len(touching) > 1 and any(value.writes for value in touching)
        return [self._once(v) if clash and (v.reads or v.writes) else v for v in values]

    def _entries(self, value: Value) -> list[Value]:
        if value.items is not None:
            return list(value.items)
        if (count := self.length(value).constant) is None:
            raise OutsideSubset("only what has a fixed length can be spread out")
        value = value if value.text.isidentifier() else self._once(value)
        return [self.entry(value, literal(i)) for i in range(int(count))]

    def _packed(self, items: Sequence[Value], type: Tuple | None = None) -> Value:
        type = type or Tuple(tuple(item.type for item in items))
        if any(isinstance(item.type, Stored | Array) for item in items):
            return Value("", type, items=tuple(items))  # it can only be unpacked
        items = [self.converted(item, t) for item, t in zip(items, type.items, strict=True)]
        listed = ", ".join(item.text for item in items)
        braced = f"{{{{{listed}}}}}" if type.uniform else f"{{{listed or 0}}}"
        packed = made(f"({self.unit.type_name(type)}){braced}", type, ATOM, items)
        return replace(packed, items=tuple(items))

    def _constant(self, node: ast.Constant) -> Value:
        if not isinstance(node.value, int | float):
            raise OutsideSubset("a constant that is no number")
        return literal(node.value)

    def _name(self, node: ast.Name) -> Value:
        return self.variables.get(node.id) or self.unit.constant(node.id)

    def _attribute(self, node: ast.Attribute) -> Value:
        if ast.unparse(node.value) in ("math", "np") and node.attr in _NUMBERS:
            return literal(_NUMBERS[node.attr])
        record = self.value(node.value)
        if isinstance(record.type, Stored):
            return member_of(record, node.attr)
        raise OutsideSubset(f"the attribute {node.attr}")

    def _tuple(self, node: ast.Tuple) -> Value:
        return self._packed(self._operands(node.elts))

    def _unaryop(self, node: ast.UnaryOp) -> Value:
        if isinstance(node.op, ast.Not) and isinstance(node.operand, ast.BoolOp):
            return self.condition(node)
        return operators.unary(node.op, self.value(node.operand))

    def _binop(self, node: ast.BinOp) -> Value:
        return operators.binary(node.op, *self._operands([node.left, node.right]))

    def _boolop(self, node: ast.BoolOp) -> Value:
        parts = [scalar(self.value(part)) for part in node.values]
        if any(part.type != BOOL for part in parts):
            raise OutsideSubset("outside a condition, `and` and `or` join only comparisons")
        return operators.logical(isinstance(node.op, ast.And), parts)

    def _compare(self, node: ast.Compare) -> Value:
        sides = self._operands([node.left, *node.comparators])
        if isinstance(node.ops[0], ast.In | ast.NotIn) and len(sides) == 2:
            equal = (operators.compare(ast.Eq(), sides[0], one) for one in self._entries(sides[1]))
            found = operators.logical(False, list(equal) or [literal(False)])
            return found if isinstance(node.ops[0], ast.In) else operators.unary(ast.Not(), found)
        pairs = zip(node.ops, sides, sides[1:], strict=False)
        return operators.logical(True, [operators.compare(*pair) for pair in pairs])

    def _ifexp(self, node: ast.IfExp) -> Value:
        test, a, b = self.condition(node.test), self.value(node.body), self.value(node.orelse)
        type = joined(a.type, b.type)
        a, b = self.converted(a, type), self.converted(b, type)
        asked = test.at(COMPARE if test.rank > CHOICE + 2 else CHOICE + 1)
        choice = made(f"{asked} ? {a.at(CHOICE + 1)} : {b.text}", type, CHOICE, (test, a, b))
        masked = None if choice.reads or choice.writes else _masked(test, a, b)
        return replace(choice, shape=named("", type).shape, masked=masked)

    def _subscript(self, node: ast.Subscript) -> Value:
        indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        value, *where = self._operands([node.value, *indices])
        if isinstance(value.type, Array):
            return self._indexed(value, where)
        if isinstance(value.type, Stored):
            return entry_of(value, [*map(_index, where)])
        if value.items and where[0].constant is not None and not value.writes:
            return value.items[int(where[0].constant)]
        return reduce(self.entry, where, value)

    def _indexed(self, array: Value, indices: Sequence[Value]) -> Value:
        assert isinstance(array.type, Array)
        offset, *others = map(_index, indices)
        for axis, index in enumerate(others, 1):
            offset = _plus(_times(offset, array.size(axis)), index)
        if len(indices) < len(array.type.sizes):
            return _part(array, len(indices), offset, array.shape[len(indices) :])
        base, offset = _in_whole(array, offset)
        entry = made(f"{base.at(ATOM)}[{offset.text}]", array.type.element, ATOM, (base, offset))
        return replace(entry, reads=entry.reads or not array.type.const)

    def _call(self, node: ast.Call) -> Value:
        if isinstance(node.func, ast.Attribute) and node.func.attr == "view":
            return operators.view(self.value(node.func.value), ast.unparse(node.args[0]))
        name = ast.unparse(node.func)
        if name == "_state":
            memory, state = self.value(node.args[0]), self.unit.records.state
            cast_to = f"({self.unit.type_name(state)})" * (memory.type != state)
            return Value(cast_to + memory.text, state, UNARY)
        if name == "_copy_words":
            # As bytes, since C forbids reading an integer as a double.
            self.writes, moved = True, self._operands(node.args)
            return replace(operators.call("move_words", None, *moved), writes=True)
        if self.unit.module.kernel(name) and not node.keywords:
            result = self.unit.call(name, self._operands(node.args))
            self.writes |= result.writes
            return result
        arguments = self._operands(node.args)
        if name == "np.searchsorted" and list(map(ast.unparse, node.keywords)) == ["side='right'"]:
            table, x = arguments
            return operators.call("count_up_to", INT, table, table.size(0), x)
        if node.keywords or not arguments:
            raise OutsideSubset(f"{name}() has no translation with these arguments")
        return self.length(arguments[0]) if name == "len" else operators.library(name, arguments)


def _masked(test: Value, a: Value, b: Value) -> tuple[Value, Value] | None:
    """For a choice between a float and zero: when it is the float, and the float."""
    if a.text == "0.0":
        test, a, b = operators.unary(ast.Not(), test), b, a
    if a.type != FLOAT or b.text != "0.0":
        return None
    return (
        (operators.binary(ast.BitAnd(), test, a.masked[0]), a.masked[1]) if a.masked else (test, a)
    )


def _index(index: Value) -> Value:
    if index.constant is not None and index.constant < 0:
        raise OutsideSubset("an index cannot count from the end")
    return whole(index)


def _part(array: Value, axis: int, offset: Value, shape: tuple[Value | None, ...]) -> Value:
    """A pointer into the array. `offset` counts blocks of the axes from `axis` on."""
    assert isinstance(array.type, Array)
    for later in range(axis, len(array.shape)):
        offset = _times(offset, array.size(later))
    sizes = tuple(None if not n or n.constant is None else int(n.constant) for n in shape)
    base, offset = within = _in_whole(array, offset)
    pointer = made(f"&{base.at(ATOM)}[{offset.text}]", None, UNARY, within)
    return replace(pointer, type=replace(array.type, sizes=sizes), shape=shape, within=within)


def _in_whole(array: Value, offset: Value) -> tuple[Value, Value]:
    return (array.within[0], _plus(array.within[1], offset)) if array.within else (array, offset)


def _plus(a: Value, b: Value) -> Value:
    return a if b.text == "0" else b if a.text == "0" else operators.binary(ast.Add(), a, b)


def _times(a: Value, b: Value) -> Value:
    return a if b.text == "1" else operators.binary(ast.Mult(), a, b)
