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
_TIMED = "from time import perf_counter as now; start = now(); {}; print(now() - start)"
# The kernel's own figure: getrusage would start from the peak of this process.
_PEAK = "\nprint(next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1])"


class Cold(NamedTuple):
    build: float
    compile: float
    cached: float
    cached_process: float
    megabytes: float


class _Run(NamedTuple):
    """Seconds in the code itself, and with the interpreter's start and exit."""

    inside: float
    process: float
    megabytes: float


def cold_start(spec: Path | dict[str, Any]) -> Cold:
    name = spec.stem if isinstance(spec, Path) else spec["name"]
    with tempfile.TemporaryDirectory() as folder:
        text = spec.read_text() if isinstance(spec, Path) else json.dumps(spec)
        Path(folder, "spec.yaml").write_text(text)
        build, first, *cached = (_timed(c, folder) for c in (_BUILD, *[_STEP.format(name)] * 4))
    peak = max(build.megabytes, first.megabytes)
    return Cold(build.process, first.process, *min(run[:2] for run in cached), peak)


def _timed(code: str, folder: str) -> _Run:
    script = _TIMED.format(code) + (_PEAK if sys.platform == "linux" else "\nprint('nan')")
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, check=True, stdout=subprocess.PIPE
    )
    inside, kilobytes = map(float, done.stdout.split())
    return _Run(inside, time.perf_counter() - start, kilobytes / 1e3)
