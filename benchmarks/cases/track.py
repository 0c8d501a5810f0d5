"""What `after_alarm: track` costs: on healthy data, to compile, and at its slowest sample."""

import time
from copy import copy

import numpy as np

import fdigen
from benchmarks.cold import cold_start
from benchmarks.examples import prepared
from benchmarks.result import Figure, slowdown
from benchmarks.timing import seconds_per_sample
from tests.support import example

SAMPLES = 20_000
EXAMPLES = (
    "tclab",
    "gas_pipeline",
    "four_tank_ode",
    "unstable_loop",
    "unknown_load",
    "armax_chain",
)
PLAIN = "the same without track"


def measure() -> list[Figure]:
    return [*map(healthy, EXAMPLES), *map(compilation, EXAMPLES[:2]), *slowest()]


def healthy(name: str) -> Figure:
    # No false alarm may wake the tracker.
    quiet = {"threshold": 90, "false_alarm_rate": None, "threshold_from": None}
    plain, rows = prepared(example(name, **quiet), SAMPLES)
    tracked = fdigen.compile(example(name, **quiet, after_alarm="track"))
    contenders = {"fdigen": tracked, PLAIN: plain}
    found, wanted = (module.Detector().run(rows).statistic for module in contenders.values())
    np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-7)
    runs = {key: (lambda m=m: m.Detector().run(rows), SAMPLES) for key, m in contenders.items()}
    return slowdown(f"{name}: track, healthy,", seconds_per_sample(runs, rounds=25), PLAIN, 1.5)


def compilation(name: str) -> Figure:
    specs = [example(name, after_alarm=mode) | {"name": name} for mode in ("track", None)]
    tracked, plain = np.min([[cold_start(s).compile for s in specs] for _ in range(3)], axis=0)
    detail = f"{tracked:.1f} against {plain:.1f} s"
    return Figure(f"{name}: compiling track", tracked / plain, "x the time", "at most", 2, detail)


def slowest() -> list[Figure]:
    """All four faults of the heater come and go at random, so that many are under review."""
    module, healthy_rows = prepared(example("tclab", after_alarm="track"), 6000)
    rows, random = healthy_rows.copy(), np.random.default_rng(0)
    for start in range(500, len(rows), 40):
        signal = random.integers(4)
        rows[start : start + random.integers(20, 200), signal] += (20, 20, 3, 3)[signal]
    seconds = np.full(len(rows), np.inf)
    for _ in range(5):
        step = module.Detector().step
        for k, row in enumerate(rows.tolist()):
            start = time.perf_counter()
            step(*row)
            seconds[k] = min(seconds[k], time.perf_counter() - start)
    # A step that only follows a fault is one pass, with its search for further ones.
    following, biased = module.Detector(), healthy_rows + [0, 0, 3, 0] * (np.c_[:6000] > 500)
    following.run(biased[:1000])
    rest = {"pass": (lambda: copy(following).run(biased[1000:]), 5000)}
    one_pass, passes = seconds_per_sample(rest)["pass"], module.DESIGN["most_passes"]
    backlog = np.convolve(seconds, np.ones(100) / 100).max()
    detail = f"{passes:,} passes of {one_pass * 1e6:.1f} µs"
    return [
        Figure("tclab: track's bound on a step", passes * one_pass * 1e3, "ms", detail=detail),
        Figure("Its slowest step", seconds.max() * 1e3, "ms", "at most", passes * one_pass * 1e3),
        Figure("Its mean step over the slowest 100", backlog * 1e6, "µs"),
    ]
