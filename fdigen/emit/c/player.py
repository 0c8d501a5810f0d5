"""Runs a C detector on this machine."""

import ctypes
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fdigen.emit.c import archive
from fdigen.emit.c.detector import Detector
from fdigen.scalar.matrix import Floats


class Played(NamedTuple):
    """By sample. `state` has no columns if the method has no estimate."""

    alarm: Floats
    statistic: Floats
    fault: Floats
    status: Floats
    state: Floats


class Player:
    """Without a compiler for this machine, making one raises `OutputError` or `OSError`."""

    def __init__(self, detector: Detector, optimize: str) -> None:
        n, self._real = detector.spec.name, np.dtype(f"f{detector.word}")
        self._states = detector.context["counts"].get("state", 0)
        texts = {f"{n}.h": detector.header(), f"{n}.c": detector.source()}
        texts[f"{n}_player.c"] = detector.render("player.c")
        files = {name: text.encode() for name, text in texts.items()}
        with tempfile.TemporaryDirectory(prefix="fdigen-", ignore_cleanup_errors=True) as folder:
            path = Path(folder, f"{n}.so")
            path.write_bytes(
                archive.compiled(path.name, files, f"-std=c99 {optimize} -fPIC -shared")
            )
            self._library = ctypes.CDLL(str(path))
        self._library.play.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p]

    def play(self, rows: Floats, anew: bool = True) -> Played:
        if anew:
            self._library.start()
        with np.errstate(over="ignore"):
            given = np.ascontiguousarray(rows, self._real)
        out = np.empty((len(rows), 4 + self._states), self._real)
        self._library.play(given.ctypes.data, len(rows), out.ctypes.data)
        found = out.astype(float)
        return Played(found[:, 0], found[:, 1], found[:, 2], found[:, 3], found[:, 4:])
