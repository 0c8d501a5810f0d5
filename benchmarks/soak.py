"""`python -m benchmarks.soak [--samples N] [--c] [--mishaps N] [CASE...]`: a rough life.

It exits with 1 if a detector does not come through. `docs/soak.md` explains the checks.
"""

import argparse
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import fdigen
from benchmarks.examples import SPECS
from fdigen.monitoring.simulator import CHUNK, Simulator
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec
from tests.c.native import native
from tests.properties.mishaps import Mishaps
from tests.properties.test_recovery import NAMES, design_of

# High enough to count. A rate may exceed it by the factor, plus three standard errors
# of alarms that come in clusters of this many.
RATE, RATE_FACTOR, CLUSTER = 1e-4, 1.4, 10
# The inputs stand still for the last quarter of each cycle.
LONGEST_CYCLE = 4_000_000
# After a wild reading or lost inputs, alarms are right. This many samples later, they are false.
RECOVERY = 5_000
LONG_GAP, FAULT_LASTS = 2_000, 1_000
OUTLIERS = (10.0, -1e3, 1e6, -1e12, 1e150, -1e308)
# With `confirm`, one sample in this many has a wild reading.
GLITCH_SPACING = 500
MEMORY_GROWTH = 1.05


@dataclass(frozen=True)
class Case:
    example: str
    fault: str
    # None for a stuck signal.
    size: float | None
    resting: Mapping[str, float]
    settings: Mapping[str, Any] = field(default_factory=dict)
    more_faults: Mapping[str, Any] = field(default_factory=dict)
    # Whether the method names faults. If not, the fault must be among its candidates.
    names: bool = True


# A tracked false alarm lasts, so that case has a rate that one would deploy.
_TRACKED = {"after_alarm": "track", "confirm": 3, "false_alarm_rate": 1e-12}
_CONFIRMED, _HALF_POWER = {"confirm": 3}, {"Q1": 50, "Q2": 50}
_FAILURES = {
    "stuck1": {"output": "T1", "effect": "stuck"},
    "noisy2": {"output": "T2", "effect": "noise"},
}
CASES = {
    "gas_pipeline": Case("gas_pipeline", "inlet_leak", -0.03, {"inflow": 0, "p": 0}),
    "tclab": Case("tclab", "heater1", -25, _HALF_POWER),
    "tclab_tracked": Case("tclab", "heater1", -25, _HALF_POWER, _TRACKED),
    "tclab_stuck": Case("tclab", "stuck1", None, _HALF_POWER, _CONFIRMED, _FAILURES),
    "tclab_noisy": Case("tclab", "noisy2", 0.4, _HALF_POWER, _CONFIRMED, _FAILURES),
    "pump": Case("pump", "leak", 0.1, {"u": 4}, _CONFIRMED),
    "armax_chain": Case("armax_chain", "stage2", 6, {}),
    "unknown_load": Case("unknown_load", "gain_loss", -0.3, {"u": 0}),
    "drifting_actuator": Case("drifting_actuator", "fading", -0.25, {"current": 0}),
    "vehicle_physical": Case("vehicle_physical", "gyro_bias", 0.03, {"steer": 0, "v": 20}),
    "vehicle": Case("vehicle", "actuator", 0.2, {"steer": 0, "w1": 1, "w2": 0}),
    "four_tank": Case("four_tank", "outlet", 0.05, {"v1": 3}, names=False),
    "yuan": Case("yuan", "f3", 0.3, {"u": 0}),
}


def cycle_of(samples: int) -> tuple[int, int]:
    """A cycle's length, and that of its part in which the inputs move."""
    cycle = min(LONGEST_CYCLE, samples * 4 // 5)
    return cycle, cycle * 3 // 4


def soaked_spec(case: Case, samples: int) -> dict[str, Any]:
    document = yaml.safe_load((SPECS / f"{case.example}.yaml").read_text())
    document["faults"] |= case.more_faults
    settings, healthy = document.get("detector", {}), document["scenarios"]["healthy"]
    if settings.get("method") not in ("suio", "set_membership"):
        settings = {key: value for key, value in settings.items() if key != "threshold"}
        settings |= {"false_alarm_rate": RATE, **case.settings}
    signals = dict(healthy.get("signals", {}))
    cycle, moving = cycle_of(samples)
    for name, level in case.resting.items():
        excited = f"k % {cycle} < {moving} or k >= {samples - CHUNK // 2}"
        signals[name] = f"({signals[name]}) if {excited} else {level}"
    fault = {case.fault: {"at": samples - FAULT_LASTS} | ({"size": case.size} if case.size else {})}
    soak = healthy | {"samples": samples, "signals": signals, "faults": fault}
    return document | {"detector": settings, "scenarios": {"healthy": healthy, "soak": soak}}


def true_plant(document: dict[str, Any]) -> Spec:
    """Unknowns drift a hundredth as fast: in so long, the heaters' would reach absolute zero."""
    unknowns = {
        name: unknown | {"drift": float(unknown.get("drift", 0)) / 100}
        for name, unknown in document.get("unknowns", {}).items()
    }
    return fdigen.load(document | {"unknowns": unknowns})


def roughen(rows: Floats, index: int, spec: Spec, random: np.random.Generator) -> None:
    """Every chunk has gaps in its outputs. Every other one starts with something worse."""
    readings = rows[:, -len(spec.outputs) :]
    if spec.detector.confirm > 1:
        at = np.arange(0, len(rows), GLITCH_SPACING)
        at += random.integers(GLITCH_SPACING - 10, size=len(at))
        struck = random.integers(readings.shape[1], size=len(at))
        readings[at, struck] = random.choice(OUTLIERS, len(at))
    readings[random.random(readings.shape) < 1e-3] = np.nan
    readings[CHUNK // 2 : CHUNK // 2 + LONG_GAP] = np.nan
    if index % 8 == 7:
        rows[:LONG_GAP] = np.nan
    elif index % 2:
        for at in range(0, 100, 20):
            burst = slice(at, at + random.integers(1, 5))
            rows[burst, random.integers(rows.shape[1])] = random.choice(OUTLIERS)


def resident_megabytes() -> float:
    pages = Path("/proc/self/statm")
    return int(pages.read_text().split()[1]) * 4096 / 1e6 if pages.exists() else np.nan


def diagnosis(case: Case, events: Sequence[Any], onset: int) -> tuple[str, bool]:
    """What the events that reach past the onset name, and whether that is right."""
    late = [event for event in events if event.end is None or event.end > onset]
    named = {name for event in late for name in event.faults}
    if named or case.names:
        return ", ".join(sorted(named)) or "none", named == {case.fault}
    return "none", any(case.fault in event.candidates for event in late)


def soak(name: str, samples: int, in_c: bool) -> bool:
    case, random = CASES[name], np.random.default_rng(1)
    document = soaked_spec(case, samples)
    spec = true_plant(document)
    module = native(document, "-O2") if in_c else fdigen.compile(document)
    detector, rates, untested, memory, failures = module.Detector(), [], [], [], set()
    for index, rows in enumerate(Simulator(spec, "soak").chunks()):
        roughen(rows, index, spec, random)
        result = detector.run(rows, detail=True)
        calm = slice(RECOVERY + LONG_GAP, -FAULT_LASTS)
        state = getattr(result, "state", result.statistic)  # `parity` estimates none
        if not (np.isfinite(result.statistic).all() and np.isfinite(state[calm]).all()):
            failures.add("not finite")
        if np.any(result.status[calm] & module.Status.NUMERICAL):
            failures.add("breaks down")
        rates.append(result.alarm[calm].mean())
        untested.append(np.mean(result.status[calm] & module.Status.NOT_TESTED != 0))
        memory.append(resident_megabytes())

    stated = 0.0 if module.THRESHOLD == 1 else spec.detector.false_alarm_rate
    halves = np.array_split(rates, 2)
    allowed = RATE_FACTOR * stated + 3 * np.sqrt(stated * CLUSTER / (samples / 2))
    if max(half.mean() for half in halves) > allowed:
        failures.add("false alarms")
    if max(untested) > 0.1:
        failures.add("blind")
    alarms = np.flatnonzero(result.alarm[-FAULT_LASTS:])
    if not len(alarms):
        failures.add("fault missed")
    named, right = diagnosis(case, result.events, samples - FAULT_LASTS)
    if not right:
        failures.add("wrong name")
    early, late = (np.median(part) for part in np.array_split(memory, 10)[1::8])
    if late > MEMORY_GROWTH * early:
        failures.add("memory grows")
    cells = [
        f"{name} | `{spec.detector.method}` | {'C' if in_c else 'Numba'}",
        f"{samples:,} | {stated:g}",
        *(f"{half.mean():.2g}" for half in halves),
        f"{np.mean(untested):.1%} | {alarms[0] if len(alarms) else 'never'} | {named}",
        f"{early:.0f}, {late:.0f} | {', '.join(sorted(failures)) or 'passed'}",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
    return not failures


def recovery(count: int) -> bool:
    """The property of `tests/properties/test_recovery.py`, on many more mishaps and other ones."""
    print("| Detector | Mishaps | Not recovered from |\n|---|---|---|")
    passed = True
    for name in NAMES:
        design = design_of(name)
        failures = list(Mishaps(design, native(design, "-O2")).failures(count, seed=1))
        print(f"| {name} | {count} | {'; '.join(failures) or 'None'} |", flush=True)
        passed &= not failures
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--samples", type=float, default=1e7)
    parser.add_argument("--c", action="store_true", help="run the kernels as C")
    parser.add_argument("--mishaps", type=int, help="try so many on each of the tests' detectors")
    options = parser.parse_args()
    if options.mishaps:
        sys.exit(not recovery(options.mishaps))
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    samples = max(10, round(options.samples / CHUNK)) * CHUNK
    print(
        "| Case | Method | Code | Samples | Stated rate | First half | Second half | "
        "Not tested | Delay | Named | Memory, MB | Result |\n" + "|---" * 12 + "|"
    )
    passed = [soak(name, samples, options.c) for name in options.cases or CASES]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
