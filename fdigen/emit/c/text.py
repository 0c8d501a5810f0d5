"""C source for names, values and comments. Floats round-trip, and users' text stays text."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable

from fdigen.emit.python.literals import INDENT, WIDTH

_KEYWORDS = """
    alignas alignof asm auto bool break case char const constexpr continue default do double else
    enum extern false float for goto if inline int long nullptr register restrict return short
    signed sizeof static static_assert struct switch thread_local true typedef typeof
    typeof_unqual union unsigned void volatile while
"""
# What <math.h> and <string.h> declare, with the extensions that common C libraries add.
MATHEMATICS = """
    acos acosh asin asinh atan atan2 atanh cbrt ceil copysign cos cosh drem erf erfc exp exp10 exp2
    expm1 fabs fdim finite floor fma fmax fmin fmod frexp gamma hypot ilogb infinity isinf isnan j0
    j1 jn ldexp lgamma llrint llround log log10 log1p log2 logb lrint lround modf nan nearbyint
    nextafter nexttoward pow pow10 remainder remquo rint round scalb scalbln scalbn significand sin
    sincos sinh sqrt tan tanh tgamma trunc y0 y1 yn
"""
_OTHERS = """
    bcmp bcopy bzero ffs fls index rindex memchr memcmp memcpy memmove memset abs exit free main
    fpclassify isfinite isgreater isgreaterequal isless islessequal islessgreater isnormal
    isunordered signbit signgam math_errhandling offsetof errno assert complex linux unix i386 sun
    mips sparc NAN INFINITY NULL HUGE DOMAIN SING OVERFLOW UNDERFLOW TLOSS PLOSS X_TLOSS MAXFLOAT
    DEBUG NDEBUG WIN32 WIN64 WINNT AVR
"""
_TAKEN = {
    *_KEYWORDS.split(),
    *_OTHERS.split(),
    *(name + suffix for name in MATHEMATICS.split() for suffix in ("", "f", "l")),
}
_TAKEN_SHAPES = re.compile(
    r"(u?int\w*|size|ssize|ptrdiff|wchar|float|double|locale)_t"
    r"|(U?INT\w*|SIZE|PTRDIFF|WCHAR|WINT|SIG_ATOMIC)_(MIN|MAX|C|WIDTH)"
    r"|(FP|MATH|HUGE|DBL|FLT|LDBL)_[A-Z0-9_]+|SNAN\w*"
    r"|M_(E|PI|TWOPI|LN|LOG|SQRT|IVLN|INVLN|[123]_?(PI|SQRT))\w*"
    r"|(doubles|floats|integers|flags|tuple)_(\d+|[dibu_]+)"
)
_IDENTIFIER = re.compile(r"(?<![\w.])(?<!->)[A-Za-z_]\w*")
NOT_CODE = re.compile(r'/\*.*?\*/|"(?:\\.|[^"\\])*"', re.DOTALL)


class Names:
    """Hands out identifiers that differ from each other, from `outer`'s and from C's own."""

    def __init__(self, taken: Iterable[str] = (), outer: "Names | None" = None) -> None:
        self._taken, self._outer = set(taken), outer

    def new(self, wish: str) -> str:
        stem = plain_word(wish) or "turn"
        if not stem[:1].isalpha():
            stem = f"v{stem}"
        if _TAKEN_SHAPES.fullmatch(stem):
            stem = f"{'THE' if stem.isupper() else 'the'}_{stem}"
        return self.claim(stem)

    def claim(self, stem: str) -> str:
        """For a name that is sound as it stands, but may be taken."""
        name, copies = f"{stem}_" if self._is_foreign(stem) else stem, 1
        while name in self._taken or self._is_foreign(name):
            copies += 1
            name = f"{stem}_{copies}"
        self._taken.add(name)
        return name

    def _is_foreign(self, name: str) -> bool:
        return name in _TAKEN or (self._outer is not None and name in self._outer._taken)


def plain_word(name: str) -> str:
    """In ASCII, with Greek letters spelled out, and no underscore at an end or beside another."""

    def spelled(letter: str) -> str:
        if letter.isascii():
            return letter if letter.isalnum() else "_"
        if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(letter, "")):
            return greek[2].title() if greek[1] == "CAPITAL" else greek[2].lower()
        return "" if unicodedata.combining(letter) else f"u{ord(letter):04x}"

    word = "".join(map(spelled, unicodedata.normalize("NFKD", name)))
    return re.sub(r"_+", "_", word).strip("_")


def identifiers(code: str) -> list[str]:
    """In order, without those in comments and strings, and without members."""
    return list(dict.fromkeys(_IDENTIFIER.findall(NOT_CODE.sub(" ", code))))


def number(value: float) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return str(value)
    if math.isfinite(value):
        return repr(float(value))
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def string(text: str) -> str:
    """In UTF-8. A question mark could begin a trigraph."""
    plain = (chr(b) if 32 <= b < 127 and b not in b'"\\?' else f"\\{b:03o}" for b in text.encode())
    return f'"{"".join(plain)}"'


def harmless(text: str) -> str:
    """One line of a comment, which neither ends it, opens another nor holds a trigraph."""
    text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text).rstrip()


def comment(text: str, indent: str = "") -> str:
    lines = []
    for line in map(harmless, text.split("\n")):
        hanging = " " * (len(line) - len(line.lstrip()))
        lines += textwrap.wrap(line, WIDTH - len(indent) - 3, subsequent_indent=hanging) or [""]
    rows = [f"{indent}{' *' if i else '/*'} {line}".rstrip() for i, line in enumerate(lines)]
    fits = len(rows[-1]) + 3 <= WIDTH
    return "\n".join(rows) + (" */" if fits else f"\n{indent} */")


def initializer(rows: Iterable[Iterable[str]]) -> str:
    """Between braces. If one line is too short, each row starts its own."""
    entries = [[f"{entry}," for entry in row] for row in rows]
    if len(short := " ".join(entry for row in entries for entry in row)) < WIDTH // 2:
        return "{" + short[:-1] + "}"
    lines = (line for row in entries for line in _filled(row, WIDTH - len(INDENT)))
    return "{\n" + "".join(f"{INDENT}{line}\n" for line in lines) + "}"


def wrapped(line: str, indent: str = "") -> list[str]:
    """A statement, broken before an operator of a sum or a choice, or after a comma."""
    if len(indent + line) <= WIDTH:
        return [indent + line]
    inner = indent + 2 * INDENT if line.endswith("{") else indent + INDENT
    room = WIDTH - len(inner)
    pieces = re.split(r" (?=[-+?:] |&& |\|\| )|(?<=,) |(?<= =) ", line)
    words = [word for p in pieces for word in (re.split(r" (?=[*/] )", p) if p[room:] else [p])]
    first, *rest = _filled(words, room)
    return [indent + first, *(inner + row for row in rest)]


def _filled(words: list[str], room: int) -> list[str]:
    rows = words[:1]
    for word in words[1:]:
        if len(rows[-1]) + 1 + len(word) > room:
            rows.append(word)
        else:
            rows[-1] += f" {word}"
    return rows
