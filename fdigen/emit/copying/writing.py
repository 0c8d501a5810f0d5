"""Prints a folded kernel, within the width of a line."""

import ast
import textwrap

from fdigen.emit.copying.definitions import Remark
from fdigen.emit.copying.statements import Block, code_of
from fdigen.emit.python.literals import INDENT, WIDTH
from fdigen.emit.python.printer import wrapped


def function_text(decorator: str, head: str, doc: str | None, body: Block) -> str:
    name, _, parameters = head.partition("(")
    lines = [f"@{decorator}", *wrapped(f"def {name}", f"({parameters}:", "")]
    if doc:
        lines += textwrap.indent(f'"""{doc}{chr(10) * (chr(10) in doc)}"""', INDENT).split("\n")
    return "\n".join([*lines, *(_block(body, INDENT) or [f"{INDENT}pass"])])


def _block(block: Block, indent: str) -> list[str]:
    lines: list[str] = []
    for node in block:
        if isinstance(node, Remark):
            lines += [f"{indent}# {node.text}"] if node.text else [""] * bool(lines and lines[-1])
            continue
        own = _statement(node, indent)
        if remark := getattr(node, "remark", ""):
            fits = len(f"{own[0]}  # {remark}") <= WIDTH and not own[0].endswith("(")
            own[:1] = [f"{own[0]}  # {remark}"] if fits else [f"{indent}# {remark}", own[0]]
        lines += own
    return lines


def _statement(node: ast.stmt, indent: str, keyword: str = "if") -> list[str]:
    if isinstance(node, ast.If):
        lines, orelse = _opened(f"{keyword} ", node.test, node.body, indent), node.orelse
        if len(orelse) == 1 and isinstance(orelse[0], ast.If):
            return [*lines, *_statement(orelse[0], indent, "elif")]
        return [
            *lines,
            *[f"{indent}else:"] * bool(code_of(orelse)),
            *_block(orelse, indent + INDENT),
        ]
    if isinstance(node, ast.For):
        return _opened(f"for {_text(node.target)} in ", node.iter, node.body, indent)
    if isinstance(node, ast.While):
        return _opened("while ", node.test, node.body, indent)
    if isinstance(node, ast.Assign):
        head = "".join(f"{_text(target)} = " for target in node.targets)
        return wrapped(head, _text(node.value), indent)
    if isinstance(node, ast.AugAssign):
        head, _, value = ast.unparse(node).partition("= ")
        return wrapped(f"{head}= ", value, indent)
    if isinstance(node, ast.Return) and node.value:
        return wrapped("return ", _text(node.value), indent)
    name, bracket, rest = ast.unparse(node).partition("(")
    return wrapped(name, bracket + rest, indent)


def _opened(head: str, node: ast.expr, body: Block, indent: str) -> list[str]:
    *lines, last = wrapped(head, _text(node), indent)
    return [*lines, f"{last}:", *(_block(body, indent + INDENT) or [f"{indent}{INDENT}pass"])]


def _text(node: ast.expr) -> str:
    text = ast.unparse(node)
    return text[1:-1] if isinstance(node, ast.Tuple) else text
