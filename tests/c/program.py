"""Builds a design's C as a user would, and compares what it says with a Python module."""

import re
import subprocess
from pathlib import Path

import numpy as np

from fdigen.emit.c.detector import Detector
from fdigen.emit.c.self_test import FIELDS
from fdigen.emit.files.targets import emit_files
from fdigen.emit.module import emit_module
from tests.c.native import STRICT, run, tool

SANITIZED = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
DRIVER = Path(__file__).with_name("driver.c")


def write_c(design, folder, self_test=False, precision="double"):
    """The paths of the header, the source and the self-test, whose values take seconds."""
    name = design.spec.name
    names = [f"{name}.h", f"{name}.c", *[f"test_{name}.c"] * self_test]
    for name, text in emit_files(design, names, precision).items():
        (folder / name).write_text(text, encoding="utf-8")
    return [folder / name for name in names]


class Program:
    """The translation of a Python module's text, in a driver that runs under the sanitizers."""

    def __init__(self, spec, python, folder):
        name, detector, self.path = spec.name, Detector(spec, python), folder / "driver"
        header, self.source = folder / f"{name}.h", folder / f"{name}.c"
        self.header = detector.header()
        header.write_text(self.header, encoding="utf-8")
        self.source.write_text(detector.source(), encoding="utf-8")
        # Clang's warnings all come from its front end.
        run(tool("clang"), *STRICT, "-fsyntax-only", self.source)
        command = [tool("gcc"), *STRICT, *SANITIZED]
        names = [f"-Dn={name}", f"-DN={name.upper()}", "-include", header]
        run(*command, *names, "-c", DRIVER, "-o", folder / "driver.o")
        run(*command, folder / "driver.o", self.source, "-lm", "-o", self.path)

    @classmethod
    def of(cls, design, folder):
        return cls(design.spec, emit_module(design), folder)

    def run(self, module, rows, threshold=None, parameters=None, stretch=97):
        """Arrays by name, and events as the module would give them."""
        lengths = re.findall(r"#define \w+?_DETAIL_(\w+)_COUNT (\d+)", self.header)
        values = dict(getattr(module, "PARAMETERS", {})) | (parameters or {})
        threshold = module.THRESHOLD if threshold is None else threshold
        arguments = [threshold, stretch, *(n for _, n in lengths), *values.values()]
        done = subprocess.run(
            [self.path, *map(str, arguments)], input=rows.tobytes(), capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()
        sizes = dict.fromkeys(FIELDS, 1) | {name.lower(): int(n) for name, n in lengths}
        per_event = 10 + len(module.FAULTS) * (2 + sizes.get("explains", 0))
        numbers, samples, events = np.frombuffer(done.stdout), [], []
        while len(numbers):
            found, size = (events, per_event) if numbers[0] else (samples, sum(sizes.values()))
            found.append(numbers[1 : 1 + size])
            numbers = numbers[1 + size :]
        arrays = np.split(np.array(samples), np.cumsum([*sizes.values()])[:-1], axis=1)
        return dict(zip(sizes, arrays, strict=True)), [_event(module, e) for e in events]

    def assert_agrees(self, module, rows, tolerance=1e-9, **settings):
        """Returns the module's result. Errors are relative to a column's typical size, at least."""
        result = module.Detector(**settings).run(rows, detail=True)
        arrays, events = self.run(module, rows, **settings)
        # Where unnamed candidates share the largest statistic, rounding chooses the likeliest.
        rival = arrays["candidates"][np.arange(len(rows)), result.leader] == 1
        tied = (arrays["leader"][:, 0] != result.leader) & (result.fault_index < 0) & rival
        assert tied.mean() < 0.02
        for name in arrays.keys() - {"candidates", "explains"}:
            found = arrays[name]
            wanted = np.asarray(getattr(result, name), dtype=float).reshape(found.shape)
            if name in ("leader", "magnitude", "magnitude_std"):
                found, wanted = found[~tied], wanted[~tied]
            if name in ("alarm", "fault_index", "onset", "status", "leader", "active"):
                np.testing.assert_array_equal(found, wanted, err_msg=name)
            else:
                room = tolerance if name == "statistic" else 1000 * tolerance
                sizes = np.abs(wanted[np.isfinite(wanted) & (wanted != 0)])
                typical = np.median(sizes) if len(sizes) else 1.0
                np.testing.assert_allclose(found, wanted, room, room * typical, err_msg=name)
        events.sort(key=lambda event: (event["start"], event["fault"] or ""))
        assert len(events) == len(result.events)
        for found, wanted in zip(events, result.events, strict=True):
            for key, value in found.items():
                other = getattr(wanted, key)
                if isinstance(value, float):
                    np.testing.assert_allclose(value, other, rtol=1000 * tolerance, err_msg=key)
                else:
                    assert value == other, (key, wanted)
        return result


def _event(module, numbers):
    start, end, peak, fault, leader, onset, magnitude, std, *flags = numbers.tolist()
    unexplained, extrapolated, *flags = flags
    names, count = (*module.FAULTS, None), len(module.FAULTS)

    def chosen(flags):
        return tuple(name for name, flag in zip(module.FAULTS, flags, strict=True) if flag)

    candidates = chosen(flags[1 : 2 * count : 2])
    event = {
        "start": int(start),
        "end": None if end < 0 else int(end),
        "peak": peak,
        "fault": names[int(fault)],
        "onset": int(onset),
        "magnitude": magnitude,
        "magnitude_std": std,
        "unexplained": bool(unexplained),
        "extrapolated": bool(extrapolated),
        "faults": chosen(flags[: 2 * count : 2]),
        "candidates": tuple(sorted(candidates, key=lambda name: name != names[int(leader)])),
    }
    if sets := flags[2 * count :]:
        event["diagnoses"] = tuple(filter(None, map(chosen, np.reshape(sets, (-1, count)))))
    return event


def with_gaps(rows, seed=0):
    """A late start, lone missing values, an infinite one, and a stretch with nothing at all."""
    rows, random = rows.copy(), np.random.default_rng(seed)
    rows[0] = np.nan
    rows[random.integers(len(rows), size=4), random.integers(rows.shape[1], size=4)] = np.nan
    rows[len(rows) // 5, -1] = np.inf
    rows[len(rows) // 4 :][:3] = np.nan
    return rows


def self_test(design, folder, compiler="gcc", flags=SANITIZED, precision="double"):
    _, *sources = write_c(design, folder, True, precision)
    run(tool(compiler), *STRICT, *flags, *sources, "-lm", "-o", folder / "self_test")
    assert "passed" in run(folder / "self_test")
