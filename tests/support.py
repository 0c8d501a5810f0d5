"""What many test files share."""

import contextlib
import io
import os
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
import yaml

from fdigen.cli.main import main
from fdigen.design.derive import derive
from fdigen.pipeline import compile_design, load
from tests.interpreter import interpreted

__all__ = ["interpreted"]

ROOT = Path(__file__).parent.parent
SPECS = ROOT / "specs"


def lacking(reason):
    """Skips the test. In CI, where nothing may be absent, fails it."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def shared(name):
    """A path in ../shared, which is no part of the repository."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        lacking(f"../shared/{name} is absent")
    return path


def recording(name):
    return shared(f"data/{name}")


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
