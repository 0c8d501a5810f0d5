"""Whether two texts are the same program, with the same comments, but for numbers' last digits.

Longer digits move line breaks, and the commas and brackets that come with them. So Python is
compared by its syntax tree, and C by its tokens.
"""

import ast
import io
import math
import re
import tokenize
from collections.abc import Iterable, Iterator
from itertools import zip_longest

# The share of a number that counts as its last digits. No number is too small to matter.
LAST_DIGITS = 1e-7

_FLOAT = r"(?:\d+\.\d*|\.\d+)(?:[eE][-+]?\d+)?|\d+[eE][-+]?\d+"
_WORD = re.compile(rf"(?P<float>{_FLOAT})(?!\w)|\w+|\S")
_C_TOKEN = re.compile(
    r"(?P<comment>//[^\n]*(?:\n[ \t]*//[^\n]*)*|/\*.*?\*/)|(?P<layout>\\\n|,(?=\s*\}))"
    r"""|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|(?P<directive>\#(?:\s*define\s+\w+\(?)?)"""
    rf"|(?P<float>{_FLOAT})|\w+|<<=|>>=|\+\+|--|->|&&|\|\||<<|>>|[-+*/%&|^!=<>]=|\S|\n",
    re.DOTALL,
)


def alike_python(first: str, second: str) -> bool:
    try:
        return first == second or _agree(_python_parts(first), _python_parts(second))
    except (SyntaxError, ValueError, RecursionError, tokenize.TokenError):
        return False


def alike_c(first: str, second: str) -> bool:
    return first == second or _agree(_c_parts(first), _c_parts(second))


def _agree(first: Iterable[object], second: Iterable[object]) -> bool:
    return all(a == b or _are_close(a, b) for a, b in zip_longest(first, second))


def _are_close(a: object, b: object) -> bool:
    if not (isinstance(a, float) and isinstance(b, float)):
        return False
    # Whole numbers count things, such as samples, and no solver rounds them.
    counts = a.is_integer() and b.is_integer() and abs(a) < 1e12
    return not counts and math.isclose(a, b, rel_tol=LAST_DIGITS)


def _python_parts(text: str) -> Iterator[object]:
    pending: list[object] = [ast.parse(text)]
    while pending:
        match part := pending.pop():
            case ast.Expr(value=ast.Constant(value=str(docstring))):
                yield from ("docstring", *_words(docstring), "end of docstring")
            case ast.AST():
                yield type(part).__name__
                pending += [value for _, value in ast.iter_fields(part)]
            case list():
                yield f"{len(part)} items"
                pending += part
            case _:
                # As text, so that 1, 1.0 and True all differ.
                yield part if isinstance(part, float) else repr(part)
    for token in tokenize.generate_tokens(io.StringIO(text).readline):
        if token.type == tokenize.COMMENT:
            yield from _words(token.string[1:])


def _c_parts(text: str) -> Iterator[object]:
    in_directive = False
    for token in _C_TOKEN.finditer(text):
        if token["comment"]:
            yield from ("a comment", *_words(token[0].replace("//", " ")), "end of comment")
        elif token["float"]:
            yield float(token[0])
        # A line's end matters only where it ends a directive.
        elif not token["layout"] and (token[0] != "\n" or in_directive):
            in_directive = bool(token["directive"]) or (in_directive and token[0] != "\n")
            yield token[0]


def _words(prose: str) -> list[object]:
    return [float(word[0]) if word["float"] else word[0] for word in _WORD.finditer(prose)]
