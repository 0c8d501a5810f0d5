"""What many test files share."""

import contextlib
import importlib.util
import io
import math
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import yaml

from fdigen.cli.main import main
from fdigen.design.derive import derive
from fdigen.emit.module import emit_module
from fdigen.pipeline import compile_design, load

ROOT = Path(__file__).parent.parent
SPECS = ROOT / "specs"


def recording(name):
    """The path of a real recording. Skips the test where they are absent."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the real recordings are not in the repository: ../shared/data/{name}")
    return path


def example(name, **detector):
    """An example spec as a mapping, with detector settings changed, or removed by None."""
    document = yaml.load((SPECS / f"{name}.yaml").read_text(), Loader=yaml.BaseLoader)
    settings = document.get("detector", {}) | detector
    return document | {"detector": {k: v for k, v in settings.items() if v is not None}}


@cache
def example_design(name):
    return derive(load(SPECS / f"{name}.yaml"))


def example_module(name):
    """Compiled once for all tests."""
    return compile_design(example_design(name))


def interpreted(source):
    """The module with `numba.njit` made a no-op: slow, but with no wait for the compiler."""
    design = source if hasattr(source, "threshold") else derive(load(source))
    module = importlib.util.module_from_spec(importlib.util.spec_from_loader("interpreted", None))
    plain = SimpleNamespace(njit=lambda *args, **options: _quietly)
    plain.extending = SimpleNamespace(register_jitable=plain.njit)
    with mock.patch.dict(sys.modules, numba=plain):
        exec(emit_module(design), module.__dict__)
    # As in compiled code, these give NaN or infinity and do not raise.
    quiet = {name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos")}
    module.math = SimpleNamespace(**vars(math) | quiet | {"pow": np.power})
    return module


def _quietly(function):
    return np.errstate(all="ignore")(function) if function.__name__ == "_run" else function


def fdigen(*arguments):
    """Runs the command line in this process: `.status`, `.out` and `.err`."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["fdigen", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())
