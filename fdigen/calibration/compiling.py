"""Compiles several detectors side by side, since that is most of a calibration's time."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from fdigen.design.base import Design
from fdigen.emit.module import emit_module
from fdigen.importing import import_text


def compile_all(designs: Sequence[Design]) -> list[ModuleType]:
    """Numba compiles one thing at a time, so other processes fill its cache with all but one.

    Nothing depends on them: what they leave undone is compiled here, on first use.
    """
    sources = [(design.spec.name, emit_module(design)) for design in designs]
    modules = [import_text(*source) for source in sources]
    with contextlib.ExitStack() as stack:
        for source in sources[1:] if (os.cpu_count() or 1) > 1 else ():
            with contextlib.suppress(OSError):
                stack.enter_context(_started(*source))
        modules[0].Detector().step(*[0.0] * len(modules[0].SIGNALS))
    return modules


def _started(name: str, text: str) -> subprocess.Popen[bytes]:
    script = (
        "import sys; sys.path.append(sys.argv[2]); from fdigen.importing import import_text; "
        "module = import_text(sys.argv[1], sys.stdin.buffer.read().decode()); "
        "module.Detector().step(*[0.0] * len(module.SIGNALS))"
    )
    with tempfile.TemporaryFile() as source:
        source.write(text.encode())
        source.seek(0)
        command = [sys.executable, "-P", "-c", script, name, str(Path(__file__).parents[3])]
        return subprocess.Popen(command, stdin=source, stderr=subprocess.DEVNULL)
