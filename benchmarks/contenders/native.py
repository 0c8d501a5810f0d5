"""Compiles and calls the hand-written C."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fdigen.scalar.matrix import Floats

# Beyond -O3 -march=native: the flags without which gcc keeps divisions out of wide vectors.
FLAGS = [
    "-O3",
    "-march=native",
    "-mprefer-vector-width=512",
    "-fno-math-errno",
    "-fno-trapping-math",
]


def compiled(name: str) -> Callable[[Floats], Floats]:
    with tempfile.TemporaryDirectory() as folder:
        library, source = Path(folder) / f"{name}.so", Path(__file__).with_name(f"{name}.c")
        subprocess.run(
            ["gcc", *FLAGS, "-shared", "-fPIC", "-o", library, source, "-lm"], check=True
        )
        function = ctypes.CDLL(str(library)).run
    function.argtypes, function.restype = [ctypes.c_void_p, ctypes.c_long, ctypes.c_void_p], None

    def run(rows: Floats) -> Floats:
        rows, statistics = np.ascontiguousarray(rows), np.empty(len(rows))
        function(rows.ctypes.data, len(rows), statistics.ctypes.data)
        return statistics

    return run
