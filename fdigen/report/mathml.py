"""Typesets a spec's expressions as they were written. SymPy would reorder and multiply out."""

import ast
import re
import unicodedata
from collections.abc import Iterable, Sequence

from markupsafe import Markup

from fdigen.spec.parser import _tokens

# A longer expression is shown as text, and no more of it than this.
TYPESET_TOKENS, SHOWN_CHARACTERS = 300, 2000
_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi"
    "|psi|omega"
)
# How tightly each form binds.
_CHOICE, _LOGIC, _COMPARISON, _SUM, _PRODUCT, _FRACTION, _ATOM = range(7)
_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "−", ast.UAdd: "+", ast.USub: "−", ast.Mult: "⋅"},
    **{ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥", ast.Eq: "=", ast.NotEq: "≠"},
    **{ast.Mod: "mod", ast.And: "and", ast.Or: "or", ast.Not: "not"},
}


def tag(element: str, *children: str) -> Markup:
    return Markup("<{0}>{1}</{0}>").format(element, Markup().join(children))


def sign(text: str) -> Markup:
    if text.isalpha():
        return Markup('<mo lspace=".4em" rspace=".4em">{}</mo>').format(text)
    return tag("mo", text)


def name(text: str) -> Markup:
    """`tau1` is a Greek letter with a subscript, and `q_in` has one too."""
    parts = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))", text)
    if parts and (parts[3] or len(parts[1]) == 1 or _GREEK.fullmatch(parts[1])):
        return tag("msub", name(parts[1]), _upright(parts[2] or parts[3]))
    if _GREEK.fullmatch(text):
        text = unicodedata.lookup(f"greek small letter {text.replace('mb', 'm')}")
    return tag("mi", text) if len(text) == 1 else _upright(text)


def expression(text: str) -> Markup:
    tokens = _tokens(text)
    if len(tokens) <= TYPESET_TOKENS:
        # Names and numbers go by their place, as Python would refuse some, such as 'lambda'.
        source = " ".join(
            token.text.replace("^", "**") if token.kind == "mark" else f"_{place}"
            for place, token in enumerate(tokens)
        )
        words = {f"_{place}": token.text for place, token in enumerate(tokens)}
        try:
            return _Typesetter(words).inside(ast.parse(source, mode="eval").body, _CHOICE)
        except (SyntaxError, NotImplementedError):
            pass
    return tag("mtext", text[:SHOWN_CHARACTERS] + "…" * (len(text) > SHOWN_CHARACTERS))


def equation(left: Markup, right: Markup) -> Markup:
    return tag("mrow", left, sign("="), right)


def label(text: str) -> Markup:
    return _upright(f"({text})") + Markup('<mspace width="1em"></mspace>')


def derivative(symbol: Markup) -> Markup:
    return tag("mfrac", tag("mrow", _upright("d"), symbol), tag("mrow", _upright("d"), name("t")))


def following(symbol: Markup) -> Markup:
    return tag("mrow", symbol, _fenced(expression("k + 1"), "[]"))


def matrix(rows: Iterable[Sequence[str]]) -> Markup:
    cells = ([tag("mtd", expression(entry)) for entry in row] for row in rows)
    return tag("mtable", *(tag("mtr", *row) for row in cells))


def _upright(text: str) -> Markup:
    return Markup('<mi mathvariant="normal">{}</mi>').format(text)


def _fenced(inner: Markup, fences: str = "()") -> Markup:
    stretchy = "true" if "<mfrac>" in inner else "false"
    fence = Markup('<mo stretchy="{}" lspace="0" rspace="0">{}</mo>')
    return tag("mrow", fence.format(stretchy, fences[0]), inner, fence.format(stretchy, fences[1]))


def _numeral(text: str) -> Markup:
    digits, _, exponent = text.lower().partition("e")
    if not exponent:
        return tag("mn", digits)
    power = tag("msup", tag("mn", "10"), tag("mn", str(int(exponent)).replace("-", "−")))
    return power if digits == "1" else tag("mrow", tag("mn", digits), sign("×"), power)


class _Typesetter:
    def __init__(self, words: dict[str, str]) -> None:
        self.words = words

    def inside(self, node: ast.expr, binding: int) -> Markup:
        """In brackets, if it binds less tightly than its place needs."""
        markup, own = self.form(node)
        return markup if own >= binding else _fenced(markup)

    def form(self, node: ast.expr) -> tuple[Markup, int]:
        inside = self.inside
        match node:
            case ast.Name(place) if self.words[place][0] in "0123456789.":
                word = self.words[place]
                return _numeral(word), _PRODUCT if "e" in word.lower() else _ATOM
            case ast.Name(place):
                return name(self.words[place]), _ATOM
            case ast.BinOp(left, ast.Div(), right):
                return tag("mfrac", inside(left, _CHOICE), inside(right, _CHOICE)), _FRACTION
            case ast.BinOp(left, ast.Pow(), right):
                return tag("msup", inside(left, _ATOM), inside(right, _CHOICE)), _FRACTION
            case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
                return self.joined(inside(left, _SUM), op, inside(right, _PRODUCT)), _SUM
            case ast.BinOp(left, ast.Mod() as op, right):
                return self.joined(inside(left, _ATOM), op, inside(right, _ATOM)), _COMPARISON
            case ast.BinOp(left, op, right):
                signed = isinstance(left, ast.UnaryOp) and not isinstance(left.op, ast.Not)
                first = inside(left, _SUM if signed else _PRODUCT)
                own = _SUM if signed else _PRODUCT
                return self.joined(first, op, inside(right, _PRODUCT)), own
            case ast.UnaryOp(op, operand):
                own = _LOGIC if isinstance(op, ast.Not) else _SUM
                return self.joined(Markup(), op, inside(operand, _PRODUCT)), own
            case ast.Compare(left, ops, others):
                markup = inside(left, _SUM)
                for relation, other in zip(ops, others, strict=True):
                    markup = self.joined(markup, relation, inside(other, _SUM))
                return markup, _COMPARISON
            case ast.BoolOp(op, values):
                parts = (inside(value, _COMPARISON) for value in values)
                return tag("mrow", sign(_SIGNS[type(op)]).join(parts)), _LOGIC
            case ast.IfExp(test, then, otherwise):
                chosen = inside(then, _LOGIC), sign("if"), inside(test, _LOGIC)
                return tag("mrow", *chosen, sign("else"), inside(otherwise, _CHOICE)), _CHOICE
            case ast.Subscript(value, index):
                lag = _fenced(inside(index, _CHOICE), "[]")
                return tag("mrow", inside(value, _ATOM), lag), _ATOM
            case ast.List(entries):
                return _fenced(self.listed(entries), "[]"), _ATOM
            case ast.Call(ast.Name(place), arguments):
                function, inner = self.words[place], self.listed(arguments)
                if function == "sqrt":
                    return tag("msqrt", inner), _FRACTION
                if function == "der" and len(arguments) == 1:
                    return derivative(inside(arguments[0], _ATOM)), _FRACTION
                if function == "abs":
                    return _fenced(inner, "||"), _ATOM
                return tag("mrow", _upright(function), _fenced(inner)), _ATOM
        raise NotImplementedError

    def listed(self, nodes: Sequence[ast.expr]) -> Markup:
        return tag("mrow", sign(",").join(self.inside(node, _CHOICE) for node in nodes))

    @staticmethod
    def joined(left: Markup, operator: ast.AST, right: Markup) -> Markup:
        return tag("mrow", left, sign(_SIGNS[type(operator)]), right)
