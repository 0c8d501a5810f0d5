"""What `build --check` accepts from another version, and what it decides from the stamp alone."""

import shutil
import subprocess
import sys

import pytest

import fdigen
from fdigen.emit.files import stamp
from tests.kalman.textbook import white
from tests.support import SPECS

PYTHON = '''"""A threshold of 23.456789012, for 2 faults."""
_MODEL = "12345678901e5"
TABLE = [0.12345678901234, 2.0]


def f(u, p, s):
    if u < 1e-80:  # nothing is known
        s[3] = 10000000000.0
    return u * (0.04 * p + 0.2)
'''
C = """// A threshold of 23.456789012,
// for 2 faults.
#define SIZE (3)
static const double table[] = {0.12345678901234, 2.0};
double f(double u, double p, double *s) {
    if (u < 1e-80) { /* nothing is known */
        s[3] = 10000000000.0 - -p;
    }
    puts("12345678901e5, }");
    return u * (0.04 * p + 0.2);
}
"""
TEXTS = {".py": PYTHON, ".c": C}
SPEC = fdigen.load(white(window=4))


def complaint_after_upgrade(suffix, old, new):
    text = TEXTS[suffix]
    assert old in text
    found = stamp.stamped(text.replace(old, new), SPEC, suffix).replace("generator=", "generator=0")
    assert stamp.is_generated(found) and not stamp.is_current(found, SPEC)
    return stamp.complaint(found, stamp.stamped(text, SPEC, suffix))


@pytest.mark.parametrize(
    ("suffix", "old", "new"),
    [
        *(
            (suffix, *change)
            for suffix in TEXTS
            for change in [
                ("u * (0.04 * p + 0.2)", "u * 0.04 * p + 0.2"),
                ("1e-80", "1e-13"),
                ("1e-80", "0.0"),
                ("0.04", "0.04001"),
                ("0.04", "-0.04"),
                ("s[3]", "s[3.0]"),
                ("10000000000.0", "10000000001.0"),
                ("12345678901e5", "12345678902e5"),
                ("2.0", "2.0, 2.0"),
                ("23.456", "24.456"),
                ("nothing is", "all is"),
            ]
        ),
        (".py", "    return", "        return"),
        (".py", "s[3]", "s[3,]"),
        (".py", "def f(", "def f(("),
        (".c", "    }\n    puts", "    puts"),
        (".c", "- -p", "--p"),
        (".c", "(3)\n", "(3) "),
        (".c", "SIZE (3)", "SIZE(3)"),
        (".c", ', }"', ' }"'),
    ],
)
def test_another_program_is_stale(suffix, old, new):
    assert "writes it differently" in complaint_after_upgrade(suffix, old, new)


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.12345678901234, 2.0", "\n    0.12345678901299,\n    1.9999999999999998,\n"),
        ("23.456789012", "23.456789013"),
        ("1e-80", "1.0000000000001e-80"),
    ],
)
def test_last_digits_and_the_line_breaks_that_they_move_may_differ(suffix, old, new):
    assert complaint_after_upgrade(suffix, old, new) is None


@pytest.mark.parametrize("suffix", TEXTS)
def test_the_stamp_alone_vouches_only_for_the_same_text_and_spec(suffix):
    found = stamp.stamped(TEXTS[suffix], SPEC, suffix)
    assert stamp.is_current(found, SPEC)
    assert not stamp.is_current(found.replace("0.04", "0.040000000000001"), SPEC)
    assert not stamp.is_current(found, fdigen.load(white(window=5)))
    assert not stamp.is_current(TEXTS[suffix], SPEC)


def test_a_spec_is_recognised_without_being_validated(tmp_path):
    text = (SPECS / "four_tank.yaml").read_text().replace("\nname:", "\n#")
    unnamed = tmp_path / "my plant.yaml"
    unnamed.write_text(text)
    for file in (unnamed, *SPECS.glob("*.yaml")):
        assert stamp.is_current(stamp.stamped("", fdigen.load(file)), stamp.skim(file)), file
    for text in ("[a]", "name: [a]", "name: ../a"):
        unnamed.write_text(text)
        assert stamp.skim(unnamed) is None
    code = "import sys, fdigen.emit.files.stamp; sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_fingerprint_covers_every_package_that_shapes_a_module(tmp_path, monkeypatch):
    (tmp_path / "pipeline.py").write_text("")
    monkeypatch.setattr(stamp, "PACKAGE", tmp_path)
    seen = [stamp._generator_fingerprint.__wrapped__()]
    for package in ("design", "emit", "kernels", "assembly", "reference"):
        (tmp_path / package / "family").mkdir(parents=True)
        (tmp_path / package / "family" / "part.py").write_text("")
        seen.append(stamp._generator_fingerprint.__wrapped__())
    assert len(set(seen)) == len(seen)


def test_the_fingerprint_covers_every_template(tmp_path, monkeypatch):
    copy = shutil.copytree(stamp.TEMPLATES, tmp_path / "templates")
    monkeypatch.setattr(stamp, "TEMPLATES", copy)
    fingerprint = stamp._generator_fingerprint.__wrapped__
    seen = [fingerprint()]
    (copy / ".DS_Store").write_bytes(b"\xff")
    assert seen == [fingerprint()]
    (copy / "new.h").write_text("int a;")
    for path in {path.suffixes[0]: path for path in copy.rglob("[!.]*.*")}.values():
        path.write_bytes(path.read_bytes() + b" ")
        seen.append(fingerprint())
    assert len(set(seen)) == len(seen) > 4
