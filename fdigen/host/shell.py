"""Writes commands that the user can paste into the shell at hand."""

import os
import re
import shlex
import sys


def command_line(*words: object) -> str:
    return " ".join(map(_quoted, map(str, words)))


def _quoted(word: str) -> str:
    # On Windows, only Git Bash and its like set SHELL, and only cmd.exe sets PROMPT.
    if sys.platform != "win32" or "SHELL" in os.environ:
        return shlex.quote(word)
    if re.fullmatch(r"[\w./\\:+-]+", word):
        return word
    if "PROMPT" not in os.environ and re.search(r'[$`"]', word):
        return "'" + word.replace("'", "''") + "'"
    # Both shells take double quotes. A backslash must not escape the closing one.
    return '"' + re.sub(r"(\\+)$", r"\1\1", word.replace('"', '""')) + '"'
