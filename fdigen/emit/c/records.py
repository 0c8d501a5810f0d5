"""The state's records as C structs, and their members as C expressions."""

import ast
from dataclasses import replace

import numpy as np

from fdigen.emit.c.reading import PythonModule
from fdigen.emit.c.text import comment
from fdigen.emit.c.values import (
    ATOM,
    BOOL,
    FLOAT,
    INT,
    UNARY,
    Array,
    OutsideSubset,
    Stored,
    Value,
    made,
    named,
)
from fdigen.emit.python.literals import INDENT, WIDTH


class Records:
    """Those that a module declares by `_record(...)`. Their C names begin with `prefix`."""

    def __init__(self, module: PythonModule, prefix: str) -> None:
        self.module = module
        self._calls = {
            name: node.value
            for name, (node, *_) in module.definitions.items()
            if isinstance(node, ast.Assign) and isinstance(node.value, ast.Call)
            if ast.unparse(node.value.func) == "_record"
        }
        self.names = {module.value(name): prefix + name.lower() for name in self._calls}

    @property
    def state(self) -> Stored:
        return Stored(self.module.value("_STATE"))

    def meaning(self, member: str) -> str:
        return next(self._remark(k) for k in self._calls["_STATE"].keywords if k.arg == member)

    def _remark(self, keyword: ast.keyword) -> str:
        return self.module.beside(keyword.value) or "".join(self.module.above(keyword))

    def structs(self) -> dict[str, str]:
        return {
            name: "\n".join(["typedef struct {", *self._members(dtype, call), f"}} {name};"])
            for (dtype, name), call in zip(self.names.items(), self._calls.values(), strict=True)
        }

    def _members(self, dtype: np.dtype, call: ast.Call) -> list[str]:
        lines = []
        for keyword in (k for k in call.keywords if dtype[str(k.arg)].itemsize):
            member = dtype[str(keyword.arg)]
            sizes = "".join(f"[{size}]" for size in member.shape)
            line = f"{INDENT}{self.names.get(member.base) or _entry(member)} {keyword.arg}{sizes};"
            remark = self._remark(keyword)
            beside = f"{line} {comment(remark)}" if remark else line
            lines += [beside] if len(beside) <= WIDTH else [comment(remark, INDENT), line]
        return lines


def _entry(dtype: np.dtype) -> str:
    return "double" if dtype.base.kind == "f" else f"int{8 * dtype.base.itemsize}_t"


def member_of(record: Value, name: str) -> Value:
    assert isinstance(record.type, Stored)
    if name == "words":
        return Value(f"(double *){record.text}", Array((None,)), UNARY, shape=(None,))
    if name not in (record.type.dtype.names or ()):
        raise OutsideSubset(f"the record has no member {name}")
    if not record.type.dtype[name].itemsize:
        # C has no empty arrays, and no loop over one runs.
        return member_of(record, "words")
    text = f"{record.text[1:]}.{name}" if record.text[0] == "&" else f"{record.text}->{name}"
    return _held(text, record.type.dtype[name], [record])


def entry_of(array: Value, indices: list[Value]) -> Value:
    assert isinstance(array.type, Stored)
    dtype, text = array.type.dtype, "".join(f"[{index.text}]" for index in indices)
    inner = np.dtype((dtype.base, dtype.shape[len(indices) :]))
    return _held(array.text + text, inner, [array, *indices])


def _held(text: str, dtype: np.dtype, parts: list[Value]) -> Value:
    """A record is passed by its address, and a row of numbers as a plain array."""
    if dtype.names:
        return made(f"&{text}", Stored(dtype), UNARY, parts)
    if dtype.base.names or len(dtype.shape) > 1:
        return made(text, Stored(dtype), ATOM, parts)
    if dtype.shape:
        row = Array(dtype.shape, _entry(dtype), holds_flags=bool(dtype.base.metadata))
        return replace(made(text, row, ATOM, parts), shape=named(text, row).shape)
    kind = BOOL if dtype.metadata else FLOAT if dtype.kind == "f" else INT
    return replace(made(text, kind, ATOM, parts), reads=True)
