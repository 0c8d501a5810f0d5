"""Compiles and calls C: the hand-written, and the generated."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import numpy as np

import fdigen
from fdigen.emit.c.detector import Detector
from fdigen.scalar.matrix import Floats

# Beyond -O3 -march=native: the flags without which gcc keeps divisions out of wide vectors.
FLAGS = [
    "-O3",
    "-march=native",
    "-mprefer-vector-width=512",
    "-fno-math-errno",
    "-fno-trapping-math",
]
_RUN = """#include "{n}.h"
void run(const double *rows, long count, {n}_verdict *verdicts) {{
    static {n}_detector detector;
    {n}_init(&detector);
    {n}_run(&detector, rows, count, verdicts, 0, 0);
}}
"""
_VERDICT = np.dtype("?, f8, i4, i8, f8, i4", align=True)


def compiled(name: str) -> Callable[[Floats], Floats]:
    return _loaded([Path(__file__).with_name(f"{name}.c")], np.dtype(float))


def generated(path: Path, module: ModuleType) -> Callable[[Floats], Floats]:
    """The translation of a module. Like the module, it makes a new detector and whole verdicts."""
    spec = fdigen.load(path)
    detector = Detector(spec, Path(module.__file__).read_text(encoding="utf-8"))
    with tempfile.TemporaryDirectory() as folder:
        header, *sources = (Path(folder, spec.name + end) for end in (".h", ".c", "_run.c"))
        texts = (detector.header(), detector.source(), _RUN.format(n=spec.name))
        for file, text in zip((header, *sources), texts, strict=True):
            file.write_text(text, encoding="utf-8")
        run = _loaded(sources, _VERDICT)
    return lambda rows: run(rows)["f1"]


def _loaded(sources: list[Path], result: np.dtype) -> Callable[[Floats], np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "contender.so"
        command = ["gcc", *FLAGS, "-shared", "-fPIC", "-o", library, *sources, "-lm"]
        subprocess.run(command, check=True)
        function = ctypes.CDLL(str(library)).run
    function.argtypes, function.restype = [ctypes.c_void_p, ctypes.c_long, ctypes.c_void_p], None

    def run(rows: Floats) -> np.ndarray:
        rows, results = np.ascontiguousarray(rows), np.empty(len(rows), result)
        function(rows.ctypes.data, len(rows), results.ctypes.data)
        return results

    return run
