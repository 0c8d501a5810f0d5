"""The peak memory of `fdigen run -o` on a long file and on one four times as long."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.result import Figure

SPEC = Path(__file__).parents[2] / "specs" / "gas_pipeline.yaml"
SHORT, LONG = 2_000_000, 8_000_000


def _peak(*arguments: object) -> float:
    """In megabytes. A child starts from its parent's peak, so a small process starts each."""
    starter = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", starter, sys.executable, "-m", "fdigen", *map(str, arguments)]
    peak = int(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def measure() -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as name:
        spec = Path(name) / SPEC.name
        _peak("run", SPEC, "--scenario", "healthy")  # compiling has a peak of its own
        for kind in ("csv", "parquet"):
            data, out, peaks = Path(name) / f"data.{kind}", Path(name) / f"out.{kind}", []
            for samples in (SHORT, LONG):
                spec.write_text(
                    f"{SPEC.read_text()}  long: {{like: healthy, samples: {samples}}}\n"
                )
                _peak("simulate", spec, "--scenario", "long", "-o", data)
                peaks.append(_peak("run", SPEC, data, "-o", out))
            detail = (
                f"{peaks[0]:.0f} MB for {SHORT:,} rows, {peaks[1]:.0f} MB for {LONG:,} "
                f"(a file of {os.path.getsize(data) / 1e6:.0f} MB)"
            )
            what = f"Peak memory of `fdigen run` on a {kind} file four times as long"
            figures.append(Figure(what, peaks[1] / peaks[0], "x", "at most", 1.15, detail))
    return figures
