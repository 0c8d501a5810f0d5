"""Times new processes: a build, a first call with no cache, and one with it."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

_BUILD = "import fdigen; fdigen.build('spec.yaml', '.')"
_STEP = "import {0}; {0}.Detector().step(*[1.0] * len({0}.SIGNALS))"
# The kernel's own figure: getrusage would start from the peak of this process.
_PEAK = "\nprint(next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1])"


class Cold(NamedTuple):
    build: float
    compile: float
    cached: float
    megabytes: float


def cold_start(spec: Path | dict[str, Any]) -> Cold:
    name = spec.stem if isinstance(spec, Path) else spec["name"]
    with tempfile.TemporaryDirectory() as folder:
        text = spec.read_text() if isinstance(spec, Path) else json.dumps(spec)
        Path(folder, "spec.yaml").write_text(text)
        runs = [_timed(code, folder) for code in (_BUILD, *[_STEP.format(name)] * 3)]
    seconds, peaks = zip(*runs, strict=True)
    return Cold(seconds[0], seconds[1], min(seconds[2:]), max(peaks))


def _timed(code: str, folder: str) -> tuple[float, float]:
    command, start = (
        [sys.executable, "-c", code + _PEAK * (sys.platform == "linux")],
        time.perf_counter(),
    )
    done = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE)
    return time.perf_counter() - start, float(done.stdout or "nan") / 1e3
