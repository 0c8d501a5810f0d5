"""Runs a generated module's kernels as C, which compiles about ten times sooner than Numba."""

import builtins
import ctypes
import hashlib
import os
import platform
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

import numpy as np

from fdigen.emit.c.archive import compiled, compiler
from fdigen.emit.c.reading import PythonModule
from fdigen.emit.c.unit import Unit
from fdigen.emit.c.values import BOOL, FLOAT, INT, Array, Value, named
from fdigen.errors import OutputError
from fdigen.host import importing
from fdigen.host.files import replacing

# Banks run several times as fast in vectors. -O3 would double the wait, for little more.
FLAGS = ("-O2", "-ftree-vectorize", "-march=native", "-fno-math-errno", "-fno-trapping-math")
_INCLUDES = "".join(f"#include <{name}.h>\n" for name in ("math", "stdbool", "stdint", "string"))
_CTYPES: dict[Any, Any] = {FLOAT: ctypes.c_double, INT: ctypes.c_int64, BOOL: ctypes.c_bool}
_STORED = {"float64": "double", "int64": "int64_t", "bool": "bool"}


def import_quickly(name: str, text: str) -> ModuleType:
    """As C where a compiler works, and else with Numba. The module serves this process alone."""
    if os.environ.get("FDIGEN_NUMBA") or not _has_compiler():
        return importing.import_text(name, text)
    return import_native(text, FLAGS)


def import_native(text: str, flags: Sequence[str]) -> ModuleType:
    """A compiled function is translated when Python first calls it."""
    name = f"native_{_digest(text, flags)}"
    if name not in sys.modules:

        def njit(function: Any = None, **options: Any) -> Any:
            return _Kernel(text, function, flags) if callable(function) else njit

        sys.modules[name] = executed(name, text, njit)
    return sys.modules[name]


def executed(name: str, text: str, njit: Callable[..., Any]) -> ModuleType:
    """With a stand-in for Numba that has this decorator, and ignores all that it is taught."""
    numba = mock.MagicMock(njit=njit)
    numba.extending.register_jitable, numba.types.Type = njit, object
    numba.core.typing.templates.AttributeTemplate = object

    def imported(wanted: str, *rest: Any, **more: Any) -> Any:
        return numba if wanted == "numba" else __import__(wanted, *rest, **more)

    module = ModuleType(name)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": imported}
    exec(text, vars(module))
    return module


class _Kernel:
    def __init__(self, text: str, function: Any, flags: Sequence[str]) -> None:
        self.text, self.py_func, self.flags = text, function, flags
        self.compiled: dict[tuple[Any, ...], Any] = {}

    def recompile(self) -> None:
        self.compiled.clear()

    def __call__(self, *arguments: Any) -> Any:
        types, flat = tuple(map(_type, arguments)), []
        if types not in self.compiled:
            self.compiled[types] = self._compile(types)
        for value in arguments:
            flat += [value.ctypes.data, *value.shape] if isinstance(value, np.ndarray) else [value]
        return self.compiled[types](*flat)

    def _compile(self, types: tuple[Any, ...]) -> Any:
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
        function = _library(f"{unit.text(entry)}\n{entry}", self.flags).exported
        function.argtypes = [_CTYPES.get(value.type, ctypes.c_void_p) for value in flat]
        function.restype = _CTYPES.get(call.type)
        return function


def _type(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return Array((None,) * value.ndim, _STORED[value.dtype.name])
    return {"b": BOOL, "i": INT, "f": FLOAT}[np.asarray(value).dtype.kind]


@cache
def _has_compiler() -> bool:
    try:
        return bool(_library("int exported(void) { return 1; }\n", FLAGS).exported())
    except (OutputError, OSError, AttributeError, RuntimeError):
        return False


def _library(code: str, flags: Sequence[str]) -> ctypes.CDLL:
    """Compiled once for each text, compiler and machine, as machines may share a cache."""
    options = " ".join([*flags, "-shared", "-fPIC"])
    name = f"{_digest(code, [*compiler(), options, platform.node()])}.so"
    path = importing.cache_folder() / "native" / name
    if path.exists():
        return ctypes.CDLL(str(path))
    try:
        binary = compiled(name, {"kernels.c": (_INCLUDES + code).encode()}, options)
    except OutputError as error:
        raise OutputError(f"{error}\nSet FDIGEN_NUMBA=1 to do without a C compiler") from None
    with tempfile.TemporaryDirectory(prefix="fdigen-", ignore_cleanup_errors=True) as folder:
        try:
            with replacing(path) as cached:
                cached.write_bytes(binary)
        except (OSError, OutputError):
            path = Path(folder, name)
            path.write_bytes(binary)
        return ctypes.CDLL(str(path))


def _digest(text: str, flags: Sequence[str]) -> str:
    return hashlib.sha256(repr((text, *flags)).encode()).hexdigest()[:16]
