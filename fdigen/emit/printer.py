"""Prints a scalar program as a Python function that Numba compiles."""

import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterator
from typing import Any

from fdigen.emit.literals import INDENT, WIDTH, literal
from fdigen.scalar import ops
from fdigen.scalar.program import (
    Assign,
    Block,
    Call,
    Comment,
    Node,
    Program,
    Return,
    Statement,
    Store,
)

_CHOICE, _BOTH, _COMPARE, _SUM, _PRODUCT, _SIGN, _ATOM = range(7)
_INFIX = {
    "add": ("+", _SUM),
    "sub": ("-", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "less": ("<", _COMPARE),
    "at_most": ("<=", _COMPARE),
    "equal": ("==", _COMPARE),
    "differs": ("!=", _COMPARE),
}
_CALLS = {
    **{name: f"np.{name}({{}})" for name in ops.ELEMENTARY},
    **{name: f"math.{name}({{}})" for name in ("sqrt", "exp", "log", "sin", "cos", "isfinite")},
    "power": "math.pow({})",
    "abs": "abs({})",
    "float": "float({})",
    "length": "len({})",
    "larger": "max({})",
    "search": 'np.searchsorted({}, side="right")',
    # Numbers that are not negative order as their bits do, and an integer maximum vectorises.
    "bits": "np.float64({}).view(np.uint64)",
    "from_bits": "np.uint64({}).view(np.float64)",
}
_LONGEST_INLINE = 240


def print_function(program: Program) -> str:
    lines = ["@_jit", f"def {program.name}({', '.join(program.arguments)}):"]
    doc = textwrap.wrap(f'"""{program.doc}"""', WIDTH - len(INDENT))
    lines += [INDENT + line for line in doc]
    return "\n".join([*lines, *_Printer(program).block(program.body, INDENT)])


def _operands(statement: Statement) -> list[Any]:
    if isinstance(statement, Node | Call):
        return list(statement.args)
    if isinstance(statement, Store):
        return [*statement.index, statement.value]
    if isinstance(statement, Return):
        return [statement.value]
    if isinstance(statement, Assign):
        return [statement.leave]
    return [statement.limit] if isinstance(statement, Block) else []


def _is_fixed(value: Any) -> bool:
    """A number or a constant of the module, which reads better on the right of a comparison."""
    return not isinstance(value, Node) or (value.op == "argument" and value.args[0].isupper())


def _walk(body: list[Statement]) -> Iterator[tuple[Statement, int]]:
    for statement in body:
        yield statement, id(body)
        if isinstance(statement, Block):
            yield from _walk(statement.body)


class _Printer:
    """Drops what nothing uses, and writes a value that is used once where it is used."""

    def __init__(self, program: Program) -> None:
        self.uses: Counter[Node] = Counter()
        self.kept_apart: set[Node] = set()
        self.text: dict[Node, tuple[str, int]] = {}
        self.taken = {*program.arguments, "np", "math"}
        self.temporaries = 0
        self.returned: Any = None
        self._count_uses(program)

    def _count_uses(self, program: Program) -> None:
        statements = list(_walk(program.body))
        home = {s: block for s, block in statements if isinstance(s, Node)}
        assigned: dict[Node, list[tuple[Any, int]]] = {}
        waiting = []
        for statement, block in statements:
            if isinstance(statement, Assign):
                for variable, value in zip(statement.variables, statement.values, strict=True):
                    assigned.setdefault(variable, []).append((value, block))
                # They must be computed before any variable changes.
                last = (*statement.values, statement.leave)
                if len(statement.variables) > 1 or statement.leave is not None:
                    self.kept_apart |= {value for value in last if isinstance(value, Node)}
            if isinstance(statement, Return):
                self.returned = statement.value
            if not isinstance(statement, Node):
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

    def block(self, body: list[Statement], indent: str) -> list[str]:
        lines: list[str] = []
        comment: list[str] = []
        for statement in body:
            if isinstance(statement, Comment):
                comment = textwrap.wrap(statement.text, WIDTH - len(indent) - 2)
                comment = [""] * bool(lines) + [f"{indent}# {line}" for line in comment]
            elif printed := self.statement(statement, indent):
                lines, comment = [*lines, *comment, *printed], []
        return lines

    def statement(self, statement: Statement, indent: str) -> list[str]:
        if isinstance(statement, Node):
            return self.definition(statement, indent) if self.uses[statement] else []
        if isinstance(statement, Store):
            target = f"{statement.array}[{self.listed(statement.index)}]"
            return _wrapped(f"{target} = ", self.operand(statement.value), indent)
        if isinstance(statement, Call):
            return _wrapped(statement.function, f"({self.listed(statement.args)})", indent)
        if isinstance(statement, Return):
            return _wrapped("return ", self.operand(statement.value), indent)
        if isinstance(statement, Assign):
            return self.assignments(statement, indent)
        assert isinstance(statement, Block)
        limit = self.operand(statement.limit)
        if statement.counter is None:
            head = _wrapped("if ", limit, indent)
        else:
            counter = self.name(statement.counter, "" if self.uses[statement.counter] else "_")
            head = [f"{indent}for {counter} in range({limit})"]
        body = self.block(statement.body, indent + INDENT)
        return [*head[:-1], head[-1] + ":", *body] if body else []

    def definition(self, node: Node, indent: str) -> list[str]:
        text, strength = self.expression(node)
        alone = self.uses[node] == 1 and node.name is None and node not in self.kept_apart
        simple = node.op in ("argument", "index") or (alone and node is self.returned)
        if simple or (
            alone and node.op not in ("load", "variable") and len(text) < _LONGEST_INLINE
        ):
            self.text[node] = (text, strength)
            return []
        return _wrapped(f"{self.name(node)} = ", text, indent)

    def assignments(self, assign: Assign, indent: str) -> list[str]:
        pairs = zip(assign.variables, assign.values, strict=True)
        live = [
            (variable, value)
            for variable, value in pairs
            if self.uses[variable] and value is not variable
        ]
        if any(value is other for _, value in live for other, _ in live):
            targets, values = (self.listed(side) for side in zip(*live, strict=True))
            lines = _wrapped("", f"({targets}) = ({values})", indent)
        else:
            lines = [
                line
                for v, new in live
                for line in _wrapped(f"{self.operand(v)} = ", self.operand(new), indent)
            ]
        if assign.leave is not None:
            lines += [f"{indent}if {self.operand(assign.leave)}:", f"{indent}{INDENT}break"]
        return lines

    def name(self, node: Node, prefix: str = "") -> str:
        if node.name is None:
            self.temporaries += 1
        # Python folds identifiers that look alike, so uniqueness is judged after folding.
        wish = unicodedata.normalize("NFKC", prefix + (node.name or f"t{self.temporaries}"))
        name = stem = re.sub(r"\W+", "_", wish).rstrip("_")[:48]
        copies = 1
        while name in self.taken:
            copies += 1
            name = f"{stem}_{copies}"
        self.taken.add(name)
        self.text[node] = (name, _ATOM)
        return name

    def operand(self, value: Any, at_least: int = _CHOICE) -> str:
        if isinstance(value, str):
            return value
        text, strength = self.text[value] if isinstance(value, Node) else (literal(value), _SIGN)
        return text if strength >= at_least else f"({text})"

    def listed(self, values: Any) -> str:
        return ", ".join(self.operand(value) for value in values)

    def expression(self, node: Node) -> tuple[str, int]:
        op, args = node.op, node.args
        if op in _INFIX:
            mark, strength = _INFIX[op]
            if strength == _COMPARE and _is_fixed(args[0]):
                mark, args = mark.replace("<", ">"), args[::-1]
            left = self.operand(args[0], strength + (strength == _COMPARE))
            return f"{left} {mark} {self.operand(args[1], strength + 1)}", strength
        if op in _CALLS:
            return _CALLS[op].format(self.listed(args)), _ATOM
        if op == "and":
            return f"{self.operand(args[0], _BOTH)} and {self.operand(args[1], _BOTH)}", _BOTH
        if op == "neg":
            return f"-{self.operand(args[0], _ATOM)}", _SIGN
        if op == "select":
            condition, then, otherwise = (self.operand(arg, _BOTH) for arg in args)
            return f"{then} if {condition} else {otherwise}", _CHOICE
        if op in ("load", "read"):
            return f"{args[0]}[{self.listed(args[1:])}]", _ATOM
        if op == "index":
            return " + ".join(self.operand(arg, _SUM) for arg in args if arg != 0), _SUM
        assert op in ("argument", "variable"), op
        return self.operand(args[0]), _ATOM


def _wrapped(head: str, text: str, indent: str) -> list[str]:
    if len(indent + head + text) < WIDTH:
        return [indent + head + text]
    # Lines break before an operator of a sum or a choice, or after a comma.
    pieces = re.split(r" (?=[-+] |if |else |and )|(?<=,) ", text)
    inner, rows = indent + INDENT, [""]
    for piece in (
        word for p in pieces for word in (p.split(" ") if len(inner + p) >= WIDTH else [p])
    ):
        if rows[-1] and len(inner + rows[-1] + piece) >= WIDTH:
            rows.append("")
        rows[-1] += f" {piece}" if rows[-1] else piece
    if not head.endswith(" "):
        # The text brings its own brackets.
        return [indent + head + "(", inner + rows[0][1:], *(inner + row for row in rows[1:])]
    return [f"{indent}{head}(", *(inner + row for row in rows), f"{indent})"]
