"""Translates the compiled functions of a Python module into one C file.

A function is translated when it is first called, once for each set of argument types, as Numba
does. The file then holds what its roots need, in the module's order and with its comments.
"""

import ast
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fdigen.emit.c import operators
from fdigen.emit.c.reading import PythonModule, defined_names
from fdigen.emit.c.records import Records
from fdigen.emit.c.scopes import Scopes
from fdigen.emit.c.statements import RESULT, Body
from fdigen.emit.c.text import Names, comment, identifiers, initializer, number, wrapped
from fdigen.emit.c.values import (
    ATOM,
    BITS,
    BOOL,
    FLOAT,
    INT,
    Array,
    OutsideSubset,
    Scalar,
    Stored,
    Tuple,
    Type,
    Value,
    literal,
    named,
)
from fdigen.emit.python.literals import INDENT, WIDTH
from fdigen.emit.rendering import TEMPLATES

_LETTERS: dict[Type, str] = {FLOAT: "d", INT: "i", BOOL: "b", BITS: "u"}
_PLURALS: dict[Type, str] = {FLOAT: "doubles", INT: "integers", BOOL: "flags"}
_MANNERS = {"_inline": "inline ", "_equations": "inline ", "_summing": "ANY_ORDER "}
_AXES = ("length", "columns", "depth")
_ONE_LINERS = re.compile(r"^((?:#define|typedef) .*\n)\n(?=#define|typedef)", re.MULTILINE)


@dataclass(frozen=True)
class Function:
    """`sizes` has, for each argument, the axes whose sizes follow it in C."""

    name: str
    result: Type
    writes: bool
    sizes: list[list[int]]


class Unit:
    def __init__(
        self, module: PythonModule, taken: Iterable[str] = (), header: Records | None = None
    ) -> None:
        """`taken` are the names in the C around it, whose `header` may declare the records."""
        self.module, self.records = module, header or Records(module, "record")
        self.names = Names([*taken, *_helpers()])
        # Private names first: kernels use those.
        ours = [n for n in self.module.definitions if self.module.kernel(n) or n.isupper()]
        self._spelled = {n: self.names.new(n) for n in sorted(ours, key=lambda n: n[0] != "_")}
        self._preamble = _helpers() | ({} if header else self.records.structs())
        # C definitions by the Python name, then by their own.
        self._texts: dict[str, dict[str, str]] = {name: {} for name in ours}
        self._constants: dict[str, Value] = {}
        self._functions: dict[tuple[str, tuple[Type, ...]], Function | None] = {}

    def call(self, name: str, arguments: Sequence[Value]) -> Value:
        types = tuple(_as_parameter(argument.type) for argument in arguments)
        if (name, types) not in self._functions:
            self._functions[name, types] = None
            self._functions[name, types] = self._translate(name, types)
        if (function := self._functions[name, types]) is None:
            raise OutsideSubset("recursion")
        passed = []
        for argument, axes in zip(arguments, function.sizes, strict=True):
            passed += [argument, *(argument.size(axis) for axis in axes)]
        result = operators.call(function.name, function.result, *passed)
        reads = any(isinstance(t, Stored) or (isinstance(t, Array) and not t.const) for t in types)
        return replace(result, reads=result.reads or reads, writes=result.writes or function.writes)

    def constant(self, name: str) -> Value:
        if name not in self._constants:
            if name not in self._spelled or self.module.kernel(name):
                raise OutsideSubset(f"{name} is neither a variable with a value nor a constant")
            self._constants[name] = self._define(name)
        return self._constants[name]

    def type_name(self, type: Type) -> str:
        if isinstance(type, Array):
            return f"{'const ' * type.const}{type.stored} *"
        if isinstance(type, Stored):
            if not type.dtype.names:
                raise OutsideSubset("of the state's arrays, only a row of numbers is passed on")
            return f"{self.records.names[type.dtype]} *"
        if not isinstance(type, Tuple):
            return type.value if type else "void"
        name = f"tuple_{_letters(type)}"
        if type.uniform and type.items[0] in _PLURALS:
            name = f"{_PLURALS[type.items[0]]}_{len(type.items)}"
        if type.uniform:
            members = f"{self.type_name(type.items[0])} at[{len(type.items)}];"
        else:
            members = " ".join(f"{self.type_name(t)} at{i};" for i, t in enumerate(type.items))
        self._preamble[name] = f"typedef struct {{ {members or 'char nothing;'} }} {name};"
        return name

    def declaration(self, variable: Value, const: bool = False) -> str:
        if isinstance(variable.type, Array | Stored):
            return f"{self.type_name(variable.type)}{variable.text}"
        return f"{'const ' * const}{self.type_name(variable.type)} {variable.text}"

    def zero(self, type: Type) -> str:
        if isinstance(type, Tuple):
            first = "{" + self.zero(type.items[0]) + "}" if type.uniform else ""
            return "{" + (first or ", ".join(map(self.zero, type.items)) or "0") + "}"
        return "0.0" if type == FLOAT else "false" if type == BOOL else "0"

    def text(self, user: str) -> str:
        """All the definitions that the C code `user` needs, each before its first use."""
        owners = {c: name for name, texts in self._texts.items() for c in texts}
        texts = self._preamble | {c: self._texts[name][c] for c, name in owners.items()}
        written: set[str] = set()

        def unwritten(names: Iterable[str]) -> Iterator[str]:
            for name in names:
                if name in texts and name not in written:
                    written.add(name)
                    yield from unwritten(identifiers(texts[name]))
                    yield name

        needed = list(unwritten(identifiers(user)))
        written.clear()
        parts = [texts[name] for name in unwritten(n for n in self._preamble if n in needed)]
        heading = ""
        for statement in self.module.statements:
            above = self.module.above(statement)
            heading = next((_heading(p) for p in above if p.startswith("---")), heading)
            own = [c for n in defined_names(statement) for c in self._texts.get(n, ())]
            for name in unwritten(c for c in own if c in needed):
                if heading:
                    parts, heading = [*parts, heading], ""
                first = self.module.definitions[owners[name]][0]
                leads = owners[name] == defined_names(first)[0]
                notes = [p for p in self.module.above(first) if p and leads and p[:3] != "---"]
                parts.append("\n".join([*map(comment, notes), texts[name]]))
        return _ONE_LINERS.sub(r"\1", "\n\n".join(parts))

    def _define(self, name: str) -> Value:
        c, value = self._spelled[name], self.module.value(name)
        try:
            table = np.array(value)
        except ValueError:
            raise OutsideSubset(f"the rows of {name} differ in length") from None
        if table.dtype.kind not in "biuf":
            raise OutsideSubset(f"{name} holds more than numbers")
        if table.ndim == 0:
            single = literal(table.item())
            text, result = f"#define {c} {single.at(ATOM)}", replace(single, text=c, rank=ATOM)
        else:
            stored = {"b": "bool", "f": "double"}.get(table.dtype.kind, "int64_t")
            if stored == "int64_t" and np.abs(table).max(initial=0) < 2**31:
                stored = "int32_t"
            by_row = table.ndim > 1 and table.size and table.shape[-1] > 2
            rows = (table.reshape(-1, table.shape[-1]) if by_row else table.reshape(1, -1)).tolist()
            entries = initializer(map(number, row or [0]) for row in rows)
            text = f"static const {stored} {c}[{max(table.size, 1)}] = {entries};"
            result = named(c, Array(table.shape, stored, const=True))
        if remark := self.module.beside(self.module.definitions[name][0]):
            beside = f"{text} {comment(remark)}"
            text = beside if len(beside) <= WIDTH else f"{comment(remark)}\n{text}"
        self._texts[name][c] = text
        return result

    def _translate(self, name: str, arguments: tuple[Type, ...]) -> Function:
        node = self.module.kernel(name)
        assert node is not None
        names = [parameter.arg for parameter in node.args.args]
        if len(names) != len(arguments) or node.args.vararg or node.args.kwonlyargs:
            raise OutsideSubset(f"{name}() must get each of its parameters once")
        scopes, types = Scopes(node.body, names), dict(zip(names, arguments, strict=True))
        while True:
            body = Body(self, node, scopes, types)
            parameters = [_with_sizes(body, parameter) for parameter in names]
            body.block(node.body)
            if not body.widened:
                break
        given = zip(names, arguments, strict=True)
        if any(types[n] != type and not isinstance(type, Scalar) for n, type in given):
            raise OutsideSubset(f"{name}() changes the type of a tuple or array that it is given")

        used = set(identifiers("\n".join(body.lines)))
        sizes = [
            [axis for axis, n in enumerate(p.shape) if n and n.text in used] for p in parameters
        ]
        declared = [
            self.declaration(value)
            for parameter, axes in zip(parameters, sizes, strict=True)
            for value in (parameter, *map(parameter.size, axes))
        ]
        copies = len(self._texts[name])
        c = self._spelled[name] + f"__{copies + 1}" * bool(copies)
        manner = "".join(_MANNERS.get(ast.unparse(d), "") for d in node.decorator_list)
        result = self.declaration(Value(c, types.get(RESULT)))
        doc = ast.get_docstring(node)
        self._texts[name][c] = "\n".join(
            [
                *([comment(doc)] if doc else []),
                *wrapped(f"static {manner}{result}({', '.join(declared) or 'void'}) {{"),
                *(f"{INDENT}(void){p.text};" for p in parameters if p.text not in used),
                *(f"{INDENT}{self.declaration(t)};" for t in body.temporaries if t.text in used),
                *body.lines,
                "}",
            ]
        )
        return Function(c, types.get(RESULT), body.writes, sizes)


def _as_parameter(type: Type) -> Type:
    """One translation serves arrays of any length."""
    return replace(type, sizes=(None, *type.sizes[1:])) if isinstance(type, Array) else type


def _with_sizes(body: Body, name: str) -> Value:
    """Names the sizes that a parameter's type leaves open."""
    value = body.variables[name]
    shape = tuple(
        size or named(body.names.new(f"{value.text}_{_AXES[axis]}"), INT)
        for axis, size in enumerate(value.shape)
    )
    body.variables[name] = replace(value, shape=shape)
    return body.variables[name]


def _letters(type: Type) -> str:
    if isinstance(type, Tuple):
        inner = (f"_{_letters(t)}_" if isinstance(t, Tuple) else _letters(t) for t in type.items)
        return "".join(inner) or "_"
    if type not in _LETTERS:
        raise OutsideSubset("a tuple holds only numbers and tuples")
    return _LETTERS[type]


def _heading(paragraph: str) -> str:
    return f"/* --- {paragraph.strip('- ')} ".ljust(WIDTH - 3, "-") + " */"


@cache
def _helpers() -> dict[str, str]:
    """What stands in for Python's operators, by name."""
    parts = (TEMPLATES / "c" / "helpers.c").read_text(encoding="utf-8").strip().split("\n\n")
    return {
        re.findall(r"(?m)^(?:static inline \w+|#define) (\w+)", part)[0]: part for part in parts
    }
