"""Reads the examples out of the docs, and runs them as a reader would."""

import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.support import ROOT, fdigen

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")


class Block(NamedTuple):
    language: str
    text: str
    # The name after "save as", in the sentence before it.
    file: str | None


def blocks(page):
    pattern = r"(?:[Ss]ave as\s`([^`]+)`:\n\n)?^```(\w*)\n(.*?)^```$"
    found = re.findall(pattern, page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return [Block(language, text, file or None) for file, language, text in found]


def commands(block):
    """Each command of a block, with the lines that it is shown to print."""
    if block.language == "console":
        parts = re.split(r"^\$ ", block.text, flags=re.MULTILINE)[1:]
        return [(lines[0], lines[1:]) for lines in map(str.splitlines, parts)]
    if block.language in ("sh", "bash"):
        return [(line, []) for line in block.text.replace("\\\n", " ").splitlines()]
    return [(line, []) for line in re.findall(r"- run: (.*)", block.text)]


def fdigen_arguments(command):
    """What fdigen is given, if the command calls it."""
    words = shlex.split(command, comments=True)
    for at, word in enumerate(words):
        if Path(word).name == "fdigen" and (not at or words[at - 1] in ("|", "&&")):
            ends = [i for i in range(at, len(words)) if words[i] in ("|", "&&", ">")]
            return words[at + 1 : min(ends, default=None)]
    return None


def execute(command, shown=()):
    if command.startswith("fdigen "):
        done = fdigen(*fdigen_arguments(command))
        status, out, err = done.status, done.out, done.err
    else:
        line = re.sub(r"^python\b", lambda _: shlex.quote(sys.executable), command)
        done = subprocess.run(line, shell=True, capture_output=True, text=True)
        status, out, err = done.returncode, done.stdout, done.stderr
    assert status == 0, f"{command}\n{out}\n{err}"
    printed = iter(out.splitlines())
    for line in shown:
        assert line == "..." or any(agree(line, other) for other in printed), f"{line}\n\n{out}"


def agree(shown, printed):
    """In every word, and in numbers to 5%: solvers differ between machines."""

    def numbers(line):
        return [float(number.replace(",", "")) for number in _NUMBER.findall(line)]

    if _NUMBER.sub("#", shown).split() != _NUMBER.sub("#", printed).split():
        return False
    return numbers(shown) == pytest.approx(numbers(printed), rel=0.05)
