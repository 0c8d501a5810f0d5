"""What three detectors need on a Cortex-M, while their self-tests run in QEMU."""

import tempfile
from pathlib import Path

import fdigen
from benchmarks.result import Figure
from fdigen.design.derive import derive
from tests.c.cortex import CORES, EXAMPLES, on_cortex
from tests.c.program import write_c


def measure() -> list[Figure]:
    figures = []
    for name, document in EXAMPLES.items():
        with tempfile.TemporaryDirectory() as folder:
            files = write_c(derive(fdigen.load(document())), Path(folder), self_test=True)
            # With doubles in software, the tracker would take too long to emulate.
            for core in ["cortex-m7"] if "track" in name else CORES:
                needs = on_cortex(files, core)
                detail = (
                    "at most {most:,}. Bytes: flash {flash:,}, RAM {ram:,}, stack {stack:,}"
                ).format(**needs)
                what = f"{name}: a step on a {core}"
                figures.append(Figure(what, needs["mean"], "instructions", detail=detail))
    return figures
