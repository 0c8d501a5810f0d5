"""Generated Python modules whose kernels run as C, which compiles ten times sooner than Numba."""

import ctypes
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from types import ModuleType
from unittest import mock

import numpy as np
import pytest

from fdigen.design.derive import derive
from fdigen.emit.c.reading import PythonModule
from fdigen.emit.c.unit import Unit
from fdigen.emit.c.values import BOOL, FLOAT, INT, Array, Value, named
from fdigen.emit.module import emit_module
from fdigen.spec.load import load
from tests.interpreter import stand_in_for_numba

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
# Three times the wait for the compiler, for banks that run up to six times as fast.
VECTORIZED = "-O3 -march=native -fno-math-errno -fno-trapping-math"
_INCLUDES = "".join(f"#include <{name}.h>\n" for name in ("math", "stdbool", "stdint", "string"))
_CTYPES = {FLOAT: ctypes.c_double, INT: ctypes.c_int64, BOOL: ctypes.c_bool, None: None}
_STORED = {"float64": "double", "int64": "int64_t", "bool": "bool"}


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
    """Any generated text. A compiled function is translated when Python first calls it."""
    tool("gcc")
    name = f"native_{hashlib.sha256((optimize + text).encode()).hexdigest()[:16]}"
    if name not in sys.modules:

        def njit(function=None, **options):
            return _Kernel(text, function, optimize) if callable(function) else njit

        numba = stand_in_for_numba(njit)
        module = ModuleType(name)
        with mock.patch.dict(sys.modules, numba=numba):
            exec(text, module.__dict__)
        sys.modules[name] = module
    return sys.modules[name]


class _Kernel:
    def __init__(self, text, function, optimize):
        self.text, self.py_func, self.optimize, self.compiled = text, function, optimize, {}

    def recompile(self):
        self.compiled.clear()

    def __call__(self, *arguments):
        types, flat = tuple(map(_type, arguments)), []
        if types not in self.compiled:
            self.compiled[types] = self._compile(types)
        for value in arguments:
            flat += [value.ctypes.data, *value.shape] if isinstance(value, np.ndarray) else [value]
        return self.compiled[types](*flat)

    def _compile(self, types):
        unit, values, flat = Unit(PythonModule(self.text), ["exported"]), [], []
        for i, kind in enumerate(types):
            axes = range(len(kind.sizes)) if isinstance(kind, Array) else ()
            sizes = tuple(named(f"size_{i}_{axis}", INT) for axis in axes)
            values.append(Value(f"given_{i}", kind, shape=sizes))
            flat += [values[-1], *sizes]
        call = unit.call(self.py_func.__name__, values)
        entry = (
            f"{unit.type_name(call.type)} exported({', '.join(map(unit.declaration, flat))}) {{\n"
            + "".join(f"(void){value.text};\n" for value in flat)
            + f"{'return ' * bool(call.type)}{call.text};\n}}\n"
        )
        code = f"{_INCLUDES}{unit.text(entry)}\n{entry}"
        function = library(code, *self.optimize.split()).exported
        function.argtypes = [_CTYPES.get(value.type, ctypes.c_void_p) for value in flat]
        function.restype = _CTYPES[call.type]
        return function


def _type(value):
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return Array((None,) * value.ndim, _STORED[value.dtype.name])
    return {"b": BOOL, "i": INT, "f": FLOAT}[np.asarray(value).dtype.kind]


def library(code, *flags):
    """Compiles strictly, once for each text."""
    folder = Path(os.environ.get("FDIGEN_CACHE_DIR") or tempfile.gettempdir()) / "native"
    path = folder / f"{hashlib.sha256(repr((code, flags)).encode()).hexdigest()[:16]}.so"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        source, fresh = (
            path.with_suffix(f".{os.getpid()}.{threading.get_ident()}{end}")
            for end in (".c", ".so")
        )
        source.write_text(code, encoding="utf-8")
        run(tool("gcc"), *STRICT, *flags, "-shared", "-fPIC", "-o", fresh, source, "-lm")
        fresh.replace(path)
    return ctypes.CDLL(str(path))


def run(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, f"{command[0]}:\n{done.stdout[-3000:]}{done.stderr[:6000]}"
    return done.stdout
