"""Prints a scalar program as a Python function that Numba compiles."""

import keyword
import re
import textwrap
import unicodedata
from typing import Any

from fdigen.emit.python.literals import INDENT, WIDTH, literal
from fdigen.emit.python.usage import Usage, walk
from fdigen.emit.state.names import StateNames
from fdigen.scalar import ops
from fdigen.scalar.program import (
    WORDS,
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

_CHOICE, _BOTH, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(8)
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
    "whole": "int({})",
    "length": "len({})",
    "larger": "max({})",
    "search": 'np.searchsorted({}, side="right")',
    # Numbers that are not negative order as their bits do, and an integer maximum vectorises.
    "bits": "np.float64({}).view(np.uint64)",
    "from_bits": "np.uint64({}).view(np.float64)",
}
_COPY = re.compile(
    r"(?P<indent> +)(\w+ = s\.(?P<source>\w+)\[[\w, ]+\]|s\.(?P<target>\w+)\[[\d, ]+\] = [-\w.]+)"
)
_LONGEST_INLINE = 240
_LONGEST_REPEATED = 60
_RESERVED = {*keyword.kwlist, "s", "np", "math", "abs", "float", "len", "max", "min", "range"}


def print_function(program: Program, names: StateNames | None = None) -> str:
    """With no `names`, the state is a plain array."""
    head = wrapped(f"def {program.name}", f"({', '.join(program.arguments)}):", "")
    lines = [
        "@_equations" if program.as_written else "@_inline" if program.thin else "@_jit",
        *head,
    ]
    doc = textwrap.wrap(f'"""{program.doc}"""', WIDTH - len(INDENT))
    lines += [INDENT + line for line in doc]
    return "\n".join(
        [
            *lines,
            *_joined_copies(_Printer(program, names or StateNames()).block(program.body, INDENT)),
        ]
    )


def identifier(wish: str, taken: set[str], prefix: str = "") -> str:
    """A local name that hides nothing of Python's or the module's, and joins those `taken`."""
    # Python folds identifiers that look alike, so uniqueness is judged after folding.
    stem = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", wish)).strip("_")[:48]
    stem = prefix + (stem if stem.isidentifier() else f"v{stem}")
    name, copies = stem + "_" * (stem in _RESERVED), 1
    while name in taken:
        copies += 1
        name = f"{stem}_{copies}"
    taken.add(name)
    return name


def _is_fixed(value: Any) -> bool:
    """A number or a constant of the module, which reads better on the right of a comparison."""
    return not isinstance(value, Node) or (value.op == "argument" and value.args[0].isupper())


def _first_word(index: Any) -> int:
    return int(index.args[0] if isinstance(index, Node) else index)


def _as_whole(text: str) -> str:
    """Traced arithmetic is in floats."""
    if number := re.fullmatch(r"(-?\d+)\.0", text):
        return number[1]
    if (choice := re.fullmatch(r"1\.0 if (.*) else 0\.0", text)) and " else " not in choice[1]:
        return choice[1]
    return f"int({text})"


class _Printer:
    """Drops what nothing uses, and writes a value that is used once where it is used."""

    def __init__(self, program: Program, names: StateNames) -> None:
        self.usage, self.names = Usage(program), names
        self.uses = self.usage.uses
        self.text: dict[Node, tuple[str, int]] = {}
        self.taken = set(program.arguments)
        self.temporaries = 0
        loops = any(isinstance(statement, Block) for statement, _ in walk(program.body))
        self.repeats = program.as_written and not loops

    def block(self, body: list[Statement], indent: str) -> list[str]:
        lines: list[str] = []
        comment: list[str] = []
        for statement in body:
            if isinstance(statement, Comment):
                comment = textwrap.wrap(statement.text, WIDTH - len(indent) - 2)
                comment = [""] * bool(lines and comment) + [f"{indent}# {c}" for c in comment]
            elif printed := self.statement(statement, indent):
                lines, comment = [*lines, *comment, *printed], []
        return lines

    def statement(self, statement: Statement, indent: str) -> list[str]:
        if isinstance(statement, Node):
            return self.definition(statement, indent) if self.uses[statement] else []
        if not self.usage.is_live(statement):
            return []
        if isinstance(statement, Store):
            target = self.element(statement.array, statement.index)
            value = self.operand(statement.value)
            if statement.array == "s" and self.names.is_whole(_first_word(statement.index[0])):
                value = _as_whole(value)
            return wrapped(f"{target} = ", value, indent)
        if isinstance(statement, Call):
            return wrapped(statement.function, f"({self.listed(statement.args)})", indent)
        if isinstance(statement, Return):
            values = statement.value if isinstance(statement.value, tuple) else [statement.value]
            return wrapped("return ", self.listed(values), indent)
        if isinstance(statement, Assign):
            return self.assignments(statement, indent)
        assert isinstance(statement, Block)
        limit = self.operand(statement.limit)
        if statement.counter is None:
            head = wrapped("if ", limit, indent)
        else:
            counter = self.name(statement.counter, "" if self.uses[statement.counter] else "_")
            head = [f"{indent}for {counter} in range({limit})"]
        body = self.block(statement.body, indent + INDENT)
        return [*head[:-1], head[-1] + ":", *body] if body else []

    def definition(self, node: Node, indent: str) -> list[str]:
        if node.op == "result":
            return []
        if node.op == "invoke":
            return self.invocation(node, indent)
        text, strength = self.expression(node)
        unnamed = node.name is None and node not in self.usage.kept_apart
        alone = unnamed and self.uses[node] == 1
        simple = node.op in ("argument", "index") or (alone and node is self.usage.returned)
        simple |= (
            unnamed
            and node.op == "neg"
            and text[1:].isidentifier()
            and not self.repeats
            and node.args[0].op != "variable"
        )
        longest = _LONGEST_INLINE if alone else _LONGEST_REPEATED * (unnamed and self.repeats)
        if (
            simple
            or (node in self.usage.steady_loads and "s.from_" not in text)
            or (node.op not in ("load", "load_count", "variable") and len(text) < longest)
        ):
            self.text[node] = (text, strength)
            return []
        return wrapped(f"{self.name(node)} = ", text, indent)

    def invocation(self, node: Node, indent: str) -> list[str]:
        (function, count, *args), used = node.args, self.usage.results[node]
        targets = ", ".join(self.name(used[i]) if i in used else "_" for i in range(count))
        call = f"({self.listed(args)})"
        if len(f"{indent}{targets} = {function}(") < WIDTH:
            return wrapped(f"{targets} = {function}", call, indent)
        rows = textwrap.wrap(targets, WIDTH - len(indent + INDENT) - 1, break_long_words=False)
        lines = [f"{indent}(", *(indent + INDENT + row for row in rows)]
        return [*lines, *wrapped(f") = {function}", call, indent)]

    def element(self, array: str, index: tuple[Any, ...]) -> str:
        first = index[0]
        if array == "s":
            terms = first.args[1:] if isinstance(first, Node) else ()
            return self.names.entry(_first_word(first), [self.operand(t, _SUM) for t in terms])
        return f"{array}[{self.listed(index)}]"

    def assignments(self, assign: Assign, indent: str) -> list[str]:
        pairs = zip(assign.variables, assign.values, strict=True)
        live = [
            (variable, value)
            for variable, value in pairs
            if self.uses[variable] and value is not variable
        ]
        if any(value is other for _, value in live for other, _ in live):
            targets, values = (self.listed(side) for side in zip(*live, strict=True))
            lines = wrapped("", f"({targets}) = ({values})", indent)
        else:
            lines = [
                line
                for v, new in live
                for line in wrapped(f"{self.operand(v)} = ", self.operand(new), indent)
            ]
        if assign.leave is not None:
            lines += [f"{indent}if {self.operand(assign.leave)}:", f"{indent}{INDENT}break"]
        return lines

    def name(self, node: Node, prefix: str = "") -> str:
        if node.name is None:
            self.temporaries += 1
        name = identifier(node.name or f"t{self.temporaries}", self.taken, prefix)
        self.text[node] = (name, _ATOM)
        return name

    def operand(self, value: Any, at_least: int = _CHOICE) -> str:
        if isinstance(value, str):
            return self.names.words if value == WORDS else value
        if isinstance(value, tuple):  # a matrix in the state
            return f"({self.names.start(value[0])}, {self.listed(value[1:])})"
        if isinstance(value, float) and value == ops.NEGLIGIBLE and self.names.layout:
            return "_NEGLIGIBLE"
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
        if op == "not":
            return f"not {self.operand(args[0], _ATOM)}", _BOTH
        if op == "neg":
            text = self.operand(args[0], _PRODUCT)
            return f"-({text})" if text[0] == "-" else f"-{text}", _PRODUCT
        if op == "whole_power":
            return f"{self.operand(args[0], _ATOM)} ** {args[1]}", _POWER
        if op == "select":
            condition, then, otherwise = (self.operand(arg, _BOTH) for arg in args)
            return f"{then} if {condition} else {otherwise}", _CHOICE
        if op in ("load", "read", "load_count"):
            text = self.element(args[0], args[1:])
            is_count = op == "load" and args[0] == "s" and self.names.is_count(_first_word(args[1]))
            return f"float({text})" if is_count else text, _ATOM
        if op == "index":
            return " + ".join(self.operand(arg, _SUM) for arg in args if arg != 0), _SUM
        assert op in ("argument", "variable"), op
        return self.operand(args[0]), _ATOM


def wrapped(head: str, text: str, indent: str) -> list[str]:
    """A `head` that ends in a space is followed by an expression, and any other by brackets."""
    if len(indent + head + text) < WIDTH:
        return [indent + head + text]
    opens_block = head.startswith(("if ", "elif ", "while ", "for ", "def "))
    text = f"({text})" if head.endswith(" ") else text
    # Lines break before an operator of a sum or a choice, or after a comma: outside inner brackets
    # if that is possible.
    inner, lines = indent + INDENT * (1 + opens_block), [indent + head + text[0]]
    for piece in _pieces(text[1:], WIDTH - len(inner) - 1):
        gap = " " * (len(lines) > 1 or lines[0] != indent + head + text[0])
        if len(lines[-1] + gap + piece) < WIDTH:
            lines[-1] += gap + piece
        else:
            lines.append(inner + piece)
    return lines


def _pieces(text: str, room: int, depth: int = 0) -> list[str]:
    if depth > text.count("(") + text.count("["):
        return text.split(" ")
    pieces: list[str] = []
    for word in re.split(r" (?=[-+] |if |else |and |or )|(?<=,) ", text):
        if pieces and sum(map(pieces[-1].count, "([")) - sum(map(pieces[-1].count, ")]")) > depth:
            pieces[-1] += f" {word}"
        else:
            pieces.append(word)
    return [
        p
        for piece in pieces
        for p in ([piece] if len(piece) < room else _pieces(piece, room, depth + 1))
    ]


def _joined_copies(lines: list[str]) -> list[str]:
    """Copies to or from one member share a line. Python needs no tuple for up to three."""
    joined: list[str] = []
    last = None
    for line in lines:
        copy = _COPY.fullmatch(line)
        kind = copy and (copy["indent"], copy["source"], copy["target"])
        if kind and kind == last and joined[-1].count(", s.") < 2:
            (targets, values), (target, value) = joined[-1].split(" = "), line.strip().split(" = ")
            if len(both := f"{targets}, {target} = {values}, {value}") <= WIDTH:
                joined[-1] = both
                continue
        joined.append(line)
        last = kind
    return joined
