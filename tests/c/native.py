"""Generated Python modules whose kernels run as C, which compiles ten times sooner than Numba."""

import os
import shutil
import subprocess

import pytest

from fdigen.design.derive import derive
from fdigen.emit.module import emit_module
from fdigen.emit.native import import_native
from fdigen.spec.load import load

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
# Three times the wait for the compiler, for banks that run up to six times as fast.
VECTORIZED = "-O3 -march=native -fno-math-errno -fno-trapping-math"


def tool(name):
    """The path of a program. Without it the test skips, or in CI fails."""
    if path := shutil.which(name):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


def native(source, optimize="-O1"):
    """The module of a spec or a design, with its whole Python interface."""
    design = source if hasattr(source, "threshold") else derive(load(source))
    return native_text(emit_module(design), optimize)


def native_text(text, optimize="-O1"):
    """Any generated text, compiled strictly."""
    tool("gcc")
    return import_native(text, [*STRICT, *optimize.split()])


def run(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, f"{command[0]}:\n{done.stdout[-3000:]}{done.stderr[:6000]}"
    return done.stdout
