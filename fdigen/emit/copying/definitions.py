"""Reads the kernels' source, with the comments that Python's syntax tree leaves out."""

import ast
import inspect
import io
import sys
import tokenize
from collections.abc import Callable
from functools import cache
from typing import Any


class Remark(ast.stmt):
    """A comment on lines of its own, or with no text a blank line."""

    def __init__(self, text: str = "") -> None:
        self.text = text


class KernelFile:
    def __init__(self, module: str) -> None:
        text = inspect.getsource(sys.modules[module])
        self.lines, self.tree = ["", *text.split("\n")], ast.parse(text)
        tokens = tokenize.generate_tokens(io.StringIO(text).readline)
        self.comments = {
            t.start[0]: t.string[1:].strip() for t in tokens if t.type == tokenize.COMMENT
        }
        self.functions = {
            min([node.lineno, *(d.lineno for d in node.decorator_list)]): node
            for node in ast.walk(self.tree)
            if isinstance(node, ast.FunctionDef)
        }

    def above(self, node: ast.stmt) -> list[str]:
        """The comment's lines, after an empty one if a blank line comes first."""
        first = node.lineno
        while self.lines[first - 1].lstrip().startswith("#"):
            first -= 1
        gap = [""] * (not self.lines[first - 1].strip())
        return [*gap, *(self.comments[line] for line in range(first, node.lineno))]

    def beside(self, node: ast.stmt) -> str:
        """A compound statement's is on its first line."""
        return self.comments.get(node.lineno if hasattr(node, "body") else node.end_lineno or 0, "")

    def text_of(self, node: ast.stmt) -> list[str]:
        return self.lines[node.lineno : (node.end_lineno or 0) + 1]

    def assignment(self, name: str, owner: str | None = None) -> ast.stmt | None:
        """The statement that gives a name of the module, or of a class in it."""
        classes = (n for n in self.tree.body if isinstance(n, ast.ClassDef) and n.name == owner)
        for node in next(classes).body if owner else self.tree.body:
            if isinstance(node, ast.Assign | ast.AnnAssign) and name in assigned(node):
                return node
        return None

    def origin(self, name: str) -> "KernelFile":
        """The file that defines one of this file's names."""
        for node in self.tree.body:
            if isinstance(node, ast.ImportFrom) and name in [alias.name for alias in node.names]:
                return kernel_file(str(node.module)).origin(name)
        return self


kernel_file = cache(KernelFile)


def assigned(node: ast.AST) -> list[str]:
    return [
        n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    ]


def definition(function: Callable[..., Any]) -> tuple[KernelFile, ast.FunctionDef]:
    file = kernel_file(function.__module__)
    return file, file.functions[function.__code__.co_firstlineno]


def meaning_of(owner: type, setting: str) -> str:
    """The comment beside a part's setting."""
    for base in owner.__mro__[:-1]:
        file = kernel_file(base.__module__)
        if node := file.assignment(setting, base.__name__):
            return file.beside(node)
    return ""
