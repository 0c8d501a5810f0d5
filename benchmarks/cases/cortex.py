"""What detectors need on a Cortex-M, while their self-tests run in QEMU."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fdigen
from benchmarks.result import Figure
from fdigen.design.derive import derive
from tests.c.cortex import CORES, EXAMPLES, IN_SINGLE, on_cortex
from tests.c.program import write_c

MEANINGS = {"most": ("its worst step", "instructions"), "ram": ("RAM", "bytes")}
# In single precision.
TARGETS = {
    "motor_drive, recursive": {"most": 12_000, "ram": 12_000},
    "battery_pack, recursive": {"ram": 48_000},
    "tclab with track and confirm": {"most": 5_000_000},
}


def measure() -> list[Figure]:
    figures: list[Figure] = []
    for name, document in EXAMPLES.items():
        # With doubles in software, the tracker would take too long to emulate.
        cores = ["cortex-m7"] if "track" in name else list(CORES)
        figures += on_cores(name, document(), "double", cores, {})
    for name, document in IN_SINGLE.items():
        figures += on_cores(name, document(), "single", ["cortex-m4"], TARGETS.get(name, {}))
    return figures


def on_cores(
    name: str, document: Any, precision: str, cores: list[str], targets: dict[str, int]
) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        files = write_c(derive(fdigen.load(document)), Path(folder), True, precision)
        for core in cores:
            needs, what = on_cortex(files, core), f"{name}, {precision}, on a {core}"
            detail = "at most {most:,}. Bytes: flash {flash:,}, RAM {ram:,}, stack {stack:,}"
            yield Figure(
                f"{what}: a step", needs["mean"], "instructions", detail=detail.format(**needs)
            )
            for key, target in targets.items():
                meaning, unit = MEANINGS[key]
                yield Figure(f"{what}: {meaning}", needs[key], unit, "at most", target)
