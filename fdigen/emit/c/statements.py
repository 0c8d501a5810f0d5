"""Translates the body of one function, for one set of argument types."""

import ast
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from fdigen.emit.c import operators
from fdigen.emit.c.expressions import Expressions
from fdigen.emit.c.scopes import Block, Declaration, Scopes
from fdigen.emit.c.text import comment, identifiers, wrapped
from fdigen.emit.c.values import (
    BOOL,
    FLOAT,
    INT,
    SUM,
    Array,
    OutsideSubset,
    Scalar,
    Stored,
    Type,
    Value,
    joined,
    literal,
    named,
    whole,
)
from fdigen.emit.python.literals import INDENT, WIDTH

if TYPE_CHECKING:
    from fdigen.emit.c.unit import Unit

RESULT = "return"
# The product of two counters under this fits 32 bits.
SHORT_LOOP = 2**15


class Body(Expressions):
    """`types` has each variable's type, and the result's. Translating may widen them: then
    `widened` is set, and the caller must translate again."""

    def __init__(
        self, unit: "Unit", node: ast.FunctionDef, scopes: Scopes, types: dict[str, Type]
    ) -> None:
        super().__init__(unit)
        self.node, self.scopes, self.types, self.widened = node, scopes, types, False
        parameters = [parameter.arg for parameter in node.args.args]
        self.spelled = {
            n: self.names.new(n) for n in dict.fromkeys([*parameters, *scopes.variables])
        }
        self.variables = {name: named(self.spelled[name], types[name]) for name in parameters}
        self.lines: list[str] = []
        self._indent = INDENT
        self._fixed: set[str] = set()
        self._undeclared: dict[str, Declaration] = {}

    def block(self, statements: Block) -> None:
        for index, statement in enumerate(statements):
            for paragraph in self.unit.module.above(statement):
                if paragraph or index:
                    self.lines.append(paragraph and comment(paragraph, self._indent))
            try:
                self._statement(statement)
            except OutsideSubset as error:
                if error.located:
                    raise
                line = self.unit.module.lines[statement.lineno - 1].strip()
                located = OutsideSubset(
                    f"{self.node.name}() leaves the part of Python that fdigen translates to C "
                    f"(docs/architecture.md): {error}, in line {statement.lineno}: {line}"
                )
                located.located = True
                raise located from None

    def _statement(self, node: ast.stmt) -> None:
        declared, start = self.scopes.declared.get(node, {}), len(self.lines)
        self._undeclared = {name: how for name, how in declared.items() if how.in_place}
        translate = getattr(self, f"_do_{type(node).__name__.lower()}", None)
        if translate is None or (isinstance(node, ast.For | ast.While) and node.orelse):
            raise OutsideSubset(f"a statement of the kind {type(node).__name__}")
        translate(node)
        head = getattr(node, "test", None) or getattr(node, "iter", None)
        if remark := self.unit.module.beside(head or node):
            beside = f"{self.lines[start]} {comment(remark)}" if self.lines[start:] else ""
            if beside and len(beside) <= WIDTH:
                self.lines[start] = beside
            else:
                self.lines.insert(start, comment(remark, self._indent))
        for name, how in reversed(declared.items()):
            if not how.in_place and name in self.variables:
                variable = self.variables[name]
                early = f"{self.unit.declaration(variable)} = {self.unit.zero(variable.type)};"
                unread = f" (void){variable.text};" * how.unread
                self.lines.insert(start, self._indent + early + unread)

    def _say(self, line: str) -> None:
        self.lines += wrapped(line, self._indent)

    @contextmanager
    def _braces(self, head: str) -> Iterator[None]:
        self._say(f"{head} {{")
        self._indent += INDENT
        yield
        self._indent = self._indent.removesuffix(INDENT)
        self._say("}")

    def _widen(self, name: str, type: Type) -> Type:
        wider = joined(self.types.get(name, type), type)
        self.widened |= self.types.get(name, wider) != wider
        self.types[name] = wider
        return wider

    def _held(self, value: Value, wish: str = "held") -> Value:
        held = replace(named(self.names.new(wish), value.type), shape=value.shape)
        self._say(f"{self.unit.declaration(held, const=True)} = {value.text};")
        return held

    def _do_pass(self, node: ast.Pass) -> None:
        pass

    def _do_break(self, node: ast.Break) -> None:
        self._say("break;")

    def _do_continue(self, node: ast.Continue) -> None:
        self._say("continue;")

    def _do_expr(self, node: ast.Expr) -> None:
        if not isinstance(node.value, ast.Constant):
            self._say(f"{self.value(node.value).text};")

    def _do_return(self, node: ast.Return) -> None:
        value = self.value(node.value) if node.value else Value("", None)
        type = self._widen(RESULT, value.type)
        if type is None:
            self._say(f"{value.text}; return;".removeprefix("; "))
        else:
            self._say(f"return {self.converted(value, type).text};")

    def _do_if(self, node: ast.If, head: str = "if") -> None:
        with self._braces(f"{head} ({self.condition(node.test).text})"):
            self.block(node.body)
        if not node.orelse:
            return
        self.lines.pop()
        first = node.orelse[0]
        if node.orelse == [first] and isinstance(first, ast.If) and not self.scopes.declared[first]:
            self._do_if(first, "} else if")
        else:
            with self._braces("} else"):
                self.block(node.orelse)

    def _do_while(self, node: ast.While) -> None:
        with self._braces(f"while ({self.condition(node.test).text})"):
            self.block(node.body)

    def _do_for(self, node: ast.For) -> None:
        over, target, sequence = node.iter, node.target, None
        if isinstance(over, ast.Call) and ast.unparse(over.func) == "range":
            bounds = [whole(self.value(bound)) for bound in over.args]
        else:
            sequence = self.value(over)
            if not isinstance(sequence.type, Array) or sequence.reads:
                sequence = self._held(sequence, "entries")
            bounds = [self.length(sequence)]
        start, stop = bounds[:2] if bounds[1:] else (literal(0), bounds[0])
        step = bounds[2].constant if bounds[2:] else 1
        if not step:
            raise OutsideSubset("a range needs a constant step")
        # Python evaluates the end once, and the body cannot move the counter.
        changed = {self.spelled[name] for name in self.scopes.stores(node)}
        if stop.reads or stop.writes or changed & set(identifiers(stop.text)):
            stop = self._held(stop, "end")
        name = target.id if isinstance(target, ast.Name) and not sequence else ""
        direct = name in self._undeclared and self._undeclared[name].const
        counter = named(self.spelled[name] if direct else self.names.new("item"), INT)
        i, sign = counter.text, "+" if step > 0 else "-"
        advance = f"{i}{sign}{sign}" if abs(step) == 1 else f"{i} {sign}= {abs(step)}"
        test = f"{i} {'<' if step > 0 else '>'} {stop.at(SUM)}"
        outer = self.variables.get(name)
        if self.unit.module.beside(over) == "no overlap":
            self._say("NO_OVERLAP")
        # A processor of 32 bits takes twice as long to count in 64.
        short = all(b.constant is not None and abs(b.constant) < SHORT_LOOP for b in (start, stop))
        with self._braces(
            f"for (int{32 if short else 64}_t {i} = {start.text}; {test}; {advance})"
        ):
            if direct:
                self.variables[name] = counter
            else:
                self._store(target, self.entry(sequence, counter) if sequence else counter)
            self.block(node.body)
        if direct and outer:
            self.variables[name] = outer

    def _do_augassign(self, node: ast.AugAssign) -> None:
        old, change, op = self.value(node.target), self.value(node.value), node.op
        if old.writes or (old.reads and change.writes):
            raise OutsideSubset("call the function in a statement of its own")
        new = operators.binary(op, old, change)
        mark = {**operators.BY_BIT, **{k: m for k, (m, _) in operators.ARITHMETIC.items()}}
        if old.type == FLOAT:
            mark[ast.Div] = "/"
        if new.type == old.type and op.__class__ in mark and change.type in (old.type, INT, BOOL):
            self.writes |= not isinstance(node.target, ast.Name)
            self._say(f"{old.text} {mark[op.__class__]}= {change.text};")
        else:
            self._store(node.target, new)

    def _do_assign(self, node: ast.Assign) -> None:
        value, targets = self.value(node.value), node.targets
        if targets[1:] and value.constant is None and not value.text.isidentifier():
            value = self._held(value, "value")
        for target in targets:
            self._store(target, value)

    def _store(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            self._bind(target.id, value)
        elif isinstance(target, ast.Tuple | ast.List):
            self._unpack(target.elts, value)
        elif isinstance(target, ast.Subscript | ast.Attribute):
            self._put(self.value(target), value)
        else:
            raise OutsideSubset("only names, members and entries of arrays are assigned")

    def _bind(self, name: str, value: Value) -> None:
        if value.type is None:
            raise OutsideSubset("the function returns nothing")
        if name == "_":
            if value.writes or value.text.isidentifier():
                self._say(f"(void){value.at(SUM + 2)};")
            return
        variable = named(self.spelled[name], self._widen(name, value.type))
        self.variables[name], text = variable, self.converted(value, variable.type).text
        if how := self._undeclared.pop(name, None):
            self._say(f"{self.unit.declaration(variable, how.const)} = {text};")
            if how.unread:
                self._say(f"(void){variable.text};")
            if how.const:
                self._fixed.add(variable.text)
                # Its parts may stand for it, as long as they cannot change and it stays in use.
                used_again = value.masked and self.scopes.loads(self.node)[name] > 1
                if used_again and self._fixed >= set(identifiers(text)):
                    self.variables[name] = replace(variable, masked=value.masked)
        elif text != variable.text:
            self._say(f"{variable.text} = {text};")

    def _put(self, place: Value, value: Value) -> None:
        self.writes = True
        if isinstance(value.type, Stored) and value.type == place.type:
            self._say(f"*{place.text} = *{value.text};".replace("*&", ""))
            return
        if not (isinstance(value.type, Scalar) and isinstance(place.type, Scalar)):
            raise OutsideSubset("an array takes one number at a time")
        value = whole(value) if place.type == INT else value
        # Python evaluates the value before the index.
        if place.writes or (value.writes and any(c in place.text.partition("[")[2] for c in "[(")):
            value = self._held(value)
        self._say(f"{place.text} = {value.text};")

    def _unpack(self, targets: Sequence[ast.expr], value: Value) -> None:
        if value.items is None:
            if not (value.text.isidentifier() or isinstance(value.type, Array)):
                value = self._held(value, "result")
            items = [self.entry(value, literal(i)) for i in range(len(targets))]
        else:
            items = list(value.items)
        # Python evaluates every item before it assigns any.
        changed: set[str] = set()
        stored, acts = False, any(item.writes for item in items)
        for i, (target, item) in enumerate(zip(targets, items, strict=True)):
            spoiled = changed & set(identifiers(item.text)) or (stored and item.reads)
            if spoiled or (acts and (item.reads or item.writes)):
                items[i] = self._held(item)
            changed |= {self.spelled[name] for name in self.scopes.stores(target)}
            stored |= not isinstance(target, ast.Name)
        for target, item in zip(targets, items, strict=True):
            self._store(target, item)
