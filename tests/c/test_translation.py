"""Each construct of the subset, where C and Python differ, against Python itself."""

import itertools
import re
import textwrap

import numpy as np
import pytest

from fdigen.emit.c.reading import PythonModule
from fdigen.emit.c.text import Names, comment
from fdigen.emit.c.unit import Unit
from fdigen.emit.c.values import Array, OutsideSubset, named
from tests.c.native import native_text

PREAMBLE = """
import math
import numba
import numpy as np

_jit = numba.njit()
_TABLE = np.arange(12.0).reshape(4, 3) ** 2
_PAIRS = ((1, 0.5), (2, 0.25))
_BACK = -2
_FIRST, _SECOND = range(2)


@_jit
def _bump(s):
    s[7] += 1.0
    return s[7]


@_jit
def _split(x, scale):
    if x > 2:
        return 1, (x, x * scale)
    return 0.5, (0, -x)


@_jit
def _sum(entries):
    total = 0.0
    for entry in entries:
        total += entry
    return total / len(entries)


@_jit
def kernel(s, a, b):
"""
NUMBERS = (-7.5, -3.0, -1.0, 2.0, 2.5, 7.0)
CASES = {
    "floats that wrap": "s[0], s[1] = a % b, a // b",
    "integers that wrap": "i, j = int(a), int(b)\ns[0], s[1], s[2] = i % j, i // j, i / j",
    "wide integers": "s[0] = int(a * 1e12) % 1000",
    "signs": "s[0], s[1], s[2] = -(-a), a - -b - _BACK, -(a**2) - (a - b) / (a * b)",
    "powers": "s[0], s[1], s[2], s[3] = a**3, a**4, a**-5, abs(a) ** b + int(a) ** 2",
    "NaN in min and max": """
        s[0], s[1], s[2] = max(a, math.nan), max(math.nan, a), min(a, b, math.nan)
        s[3], s[4], s[5] = min(math.nan, a), np.maximum(a, math.nan), np.minimum(a, b)""",
    "rounding": "s[0], s[1], s[2], s[3] = np.rint(a), math.floor(a) % 4, np.ceil(a), np.sign(b)",
    "truth": """
        count = (a > b) + (a < 0 < b) + (not a - 2.0) + (a in (2.0, b)) + (b not in (2.5, 7))
        seen = a > 0
        seen &= math.isfinite(b)
        s[0], s[1], s[2] = count, seen == (b > 0), 1 if int(a) & 1 == 0 or not (a and b) else 2""",
    "swaps": "s[0], s[1] = a, b\ns[0], s[1] = s[1], s[0]\na, b = b, a + b\ns[2] = s[3] = a - b",
    "the order of effects": """
        s[0] = s[7] + 10 * _bump(s) + 100 * s[7]
        s[1] = max(_bump(s) - _bump(s), -5.0) if a > 0 else s[7]
        s[int(s[7]) % 2 + 2] = _bump(s)
        s[4], s[5] = s[7], _bump(s)""",
    "tuples": """
        weight, (x, y) = _split(a, 2.0)
        _, pair = _split(b, 3)
        longer = (pair[0], pair[1], x, y)
        s[0], s[1], s[2] = weight, longer[int(abs(a)) % 4], longer[-1] + longer[1]
        s[3] = _split(pair[0], pair[1])[1][1] + len(longer)""",
    "tables": """
        row = _TABLE[int(abs(a)) % 4]
        s[0], s[1], s[2] = row[2] + _TABLE[1, _SECOND], _sum(row), _sum(_TABLE[2])
        for slot, weight in _PAIRS:
            s[int(slot) + 2] = weight * len(_TABLE[0])
        s[7] = np.searchsorted(_TABLE[0], a + 2.0, side="right") + _sum(s)""",
    "loops": """
        carried, last, count = 0, -1, int(abs(a))
        for last in range(count):
            count -= 1
            s[0] += last
        for i in range(6, int(b), -2):
            i += 1
            s[1] += i
        for i in range(3):
            if i:
                s[2] += carried
            carried = i + a
        s[3] = last""",
    "a variable that widens": """
        x = 1
        s[x] = 3.0
        while x < 20:
            x = x * 2 + b * b / 8
            if x > 9:
                break
            elif x > 5:
                continue
            s[0] += x""",
    "a choice within a choice, as bits": """
        kept = np.float64((0.0 if a < 0.0 else a) if b > 0.0 else 0.0).view(np.uint64)
        s[0] = np.uint64(kept).view(np.float64)""",
    "bits": "s[0] = np.uint64(np.float64(abs(a)).view(np.uint64) + np.uint64(1)).view(np.float64)",
    "the bits of a choice": """
        size = abs(a)
        chosen = size if size > 2.2 else 0.0
        other = b if b > 0 else 0.0
        b = 1.0
        s[0], s[1] = chosen, np.uint64(np.float64(chosen).view(np.uint64)).view(np.float64)
        s[2], s[3] = other, np.uint64(np.float64(other).view(np.uint64)).view(np.float64)""",
    "names that C has taken": """
        double, y0, NAN, Δp, Deltap, int64_t, _TABLE, unused = a, b, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0
        exp, M_PI, sum_, errno = math.exp(double), 3.0, 1.5, 2.5  # a comment that ends */ early ??/
        s[0] = exp + y0 * NAN + Δp / Deltap + int64_t * _TABLE + M_PI * sum_ + errno + _sum(s)""",
}


def module_text(body):
    return PREAMBLE + textwrap.indent(textwrap.dedent(body).strip("\n"), "    ") + "\n"


@pytest.mark.parametrize("case", CASES)
def test_gives_what_python_gives(case):
    in_c = native_text(module_text(CASES[case]), "-O0").kernel
    in_python = {}
    exec(re.sub(r".*(numba|@_jit).*\n", "", module_text(CASES[case])), in_python)
    for a, b in itertools.product(NUMBERS, repeat=2):
        found, wanted = np.zeros(8), np.zeros(8)
        in_c(found, a, b)
        in_python["kernel"](wanted, a, b)
        np.testing.assert_allclose(found, wanted, rtol=1e-15, err_msg=f"{a}, {b}")


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("x = np.zeros(3)", "np.zeros"),
        ("x = [a, b]", "List"),
        ("s[0] = s * 2.0", "single numbers"),
        ("s[5:7] = b", "Slice"),
        ("s[0] = s[-1]", "from the end"),
        ("_split(a, scale=3)", "these arguments"),
        ("_split(*_PAIRS[0])", "Starred"),
        ("s[0] = 1 << a", "operator"),
        ("kernel(s, a, b)", "recursion"),
        ("x = a\nx = (a, b)", "different shapes"),
        ("x = a or b", "only comparisons"),
        ("assert a", "Assert"),
    ],
)
def test_what_is_outside_the_subset_is_named_with_its_line(body, reason):
    unit = Unit(PythonModule(module_text(body)))
    arguments = [named("s", Array((None,))), *[unit.constant("_BACK")] * 2]
    with pytest.raises(OutsideSubset, match=rf"kernel\(\) leaves .*{reason}.* line \d+") as error:
        unit.call("kernel", arguments)
    assert str(error.value).endswith(body.split("\n")[-1])


def test_comments_and_names_are_kept():
    body = '''
        """The job."""
        # Why.
        for lane in range(3):
            level = a * lane  # how
            s[lane] = level'''
    unit = Unit(PythonModule(module_text(body)))
    call = unit.call("kernel", [named("s", Array((None,))), *[unit.constant("_BACK")] * 2])
    assert unit.text(call.text).split("\n\n")[1:] == [
        "/* The job. */\n"
        "static void kernel(double *s, int64_t a, int64_t b) {\n"
        "    (void)b;\n"
        "    /* Why. */\n"
        "    for (int32_t lane = 0; lane < 3; lane++) {\n"
        "        const int64_t level = a * lane; /* how */\n"
        "        s[lane] = level;\n"
        "    }\n"
        "}"
    ]


def test_names_stay_apart_and_comments_stay_comments():
    names = Names()
    given = [names.new(wish) for wish in ("µ", "μ", "mu", "_mu_", "é", "e", "温度", "1st", "")]
    assert len(set(given)) == len(given)
    assert all(name.isascii() and name.isidentifier() and name[0] != "_" for name in given)
    inside = comment("/*/ **// ???/ \u202e\x00 \\\n/ *")[2:-2]
    assert not any(mark in inside for mark in ("/*", "*/", "??", "\u202e", "\x00"))
