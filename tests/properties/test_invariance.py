"""How a spec is written, and when its log begins, change no verdict."""

import copy
import math
import re
from dataclasses import dataclass, field, replace
from functools import cache
from unittest import mock

import numpy as np
import pytest

import fdigen
from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.tracked_model import checkpoint_span
from fdigen.design.observers import gains

SEEDS, SAMPLES = range(6), 900
# The share of a number, or of its usual size, that rounding may move.
ROUNDING = 1e-6
STRIDE = 3
# The samples with no signal before a log. A late start widens the prior, so both logs are late.
# They differ by a multiple of the stride, on which the slow test's onsets lie, and of no window.
WAITS = (STRIDE * 100, STRIDE * (100 + 10_007))

INPUTS, STATES, OUTPUTS = ("u", "v"), ("x", "z"), ("a", "b", "c")
PROCESS_NOISE, SENSOR_NOISE = np.array([0.02, 0.03]), np.array([0.1, 0.08, 0.12])
EQUATIONS = {"x": "0.7*x + 0.1*z + 0.3*u", "z": "0.2*x + 0.6*z + 0.4*v"}
READINGS = {"a": "x", "b": "z", "c": "x + 0.5*z"}
FAULTS = {
    "pump": {"input": "u"},
    "weak": {"input": "v", "effect": "gain"},
    "jammed": {"input": "v", "effect": "stuck"},
    "leak": {"state": "z", "profile": "arbitrary"},
    **{f"bias_{y}": {"output": y} for y in OUTPUTS},
    **{f"stuck_{y}": {"output": y, "effect": "stuck"} for y in OUTPUTS},
    **{f"noisy_{y}": {"output": y, "effect": "noise"} for y in OUTPUTS},
}
UNITS = {"u": 1e3, "v": 3e-4, "x": 7e-3, "z": 2e4, "a": 1e-3, "b": 5e2, "c": 4e4}
UNITS |= {"p": 6e-3, "q": 3e2}


def plant(faults, spread="std", **detector):
    """Thresholds are given, since a derived one comes from sampling."""

    def spreads(names, sizes):
        return {name: {spread: float(size)} for name, size in zip(names, sizes, strict=True)}

    return {
        "inputs": list(INPUTS),
        "model": {
            "kind": "difference",
            "states": {name: {"initial": 0, spread: 0.5} for name in STATES},
            "equations": EQUATIONS,
            "outputs": READINGS,
        },
        "noise": {
            "process": spreads(STATES, PROCESS_NOISE),
            "measurement": spreads(OUTPUTS, SENSOR_NOISE),
        },
        "faults": {name: FAULTS[name] for name in faults.split()},
        "detector": detector,
    }


def glr(faults="pump bias_a bias_b", **detector):
    return plant(faults, **{"window": 14, "threshold": 30} | detector)


def drifting():
    spec = plant("pump bias_b leak", method="tracking", forgetting=0.9, threshold=30)
    limits = {"pump": {"limit": 0.2}, "bias_b": {"limit": 0.15}, "leak": {}}
    return spec | {"faults": {name: FAULTS[name] | limit for name, limit in limits.items()}}


def with_unknowns(**drift):
    spec = plant("pump bias_a bias_b", "bound", method="set_membership")
    spec["model"]["equations"] = {"x": "p*x + 0.1*z + q*u", "z": EQUATIONS["z"]}
    unknowns = {"p": {"initial": 0.65, "bound": 0.2}, "q": {"initial": 0.35, "bound": 0.2}}
    return spec | {"unknowns": {name: u | drift for name, u in unknowns.items()}}


SLOW = {"stride": STRIDE, "stiffness": 0.3}
CASES = {
    "uneven limits": glr(limits={"fast": {"pump": 4, "bias_a": 1, "bias_b": 1.5}}),
    "minmax": glr(isolation="minmax"),
    "confirm": glr(confirm=3),
    "slow": glr(slow=SLOW, limits={"slow": {"pump": 1, "bias_a": 1, "bias_b": 1}}),
    "stuck sensors": glr("pump stuck_a stuck_b"),
    "noisy sensors": glr("pump noisy_b noisy_c"),
    "stuck actuator": glr("jammed weak bias_a"),
    "track": glr(after_alarm="track"),
    "track stuck sensors": glr("bias_c stuck_a stuck_b", after_alarm="track"),
    "track noisy sensors": glr("bias_a noisy_b noisy_c", after_alarm="track"),
    "kitanidis": glr("leak pump bias_a", method="kitanidis"),
    "tracking": drifting(),
    "uio": plant("pump bias_a bias_b", method="uio", isolation="bank", threshold=25),
    "uio with no bank": plant("pump bias_a bias_b", method="uio", threshold=25),
    "suio": plant("pump bias_a bias_b", "bound", method="suio", isolation="bank"),
    "parity": plant(
        "pump bias_a bias_b", method="parity", window=6, isolation="bank", most_faults=2
    ),
    "set_membership": with_unknowns(),
    "drifting unknowns": with_unknowns(drift=1e-3),
}
# Unknowns drift while a detector waits, so there the time matters.
TIMELESS = [case for case in CASES if case != "drifting unknowns"]


def compiled(spec):
    """An observer's seeded search for gains is no rule, and its draws follow the signals' order."""
    with mock.patch.object(gains, "MOST_SEARCHED", 0):
        return fdigen.compile(spec)


# --- Logs ---------------------------------------------------------------------------------------


def episodes(faults, random):
    """By fault, its size at each sample. A second may begin with the first, or while it lasts."""
    sizes = {name: np.zeros(SAMPLES) for name in FAULTS}
    for start in range(40, SAMPLES - 100, 170):
        first, second = random.permutation(list(faults))[:2]
        delays = [{}, {second: 0}, {second: random.integers(5, 50)}][random.integers(3)]
        for name, delay in ({first: 0} | delays).items():
            size = random.choice([-1, 1]) * np.exp(random.uniform(np.log(0.15), np.log(1.5)))
            sizes[name][start + delay :][: random.integers(25, 100)] = size
    return sizes


@cache
def log(case, seed):
    """Faults that come and go, gaps and glitches, in plain NumPy."""
    spec, random = CASES[case], np.random.default_rng(seed)
    sizes, k = episodes(spec["faults"], random), np.arange(SAMPLES)
    commands = np.column_stack([1 + np.sin(k / 5), 1.5 + np.cos(k / 7)])
    bounded = "bound" in spec["noise"]["process"]["x"]
    noise = random.uniform(-1, 1, (SAMPLES, 5)) if bounded else random.normal(size=(SAMPLES, 5))
    states, v = np.zeros((SAMPLES + 1, 2)), 0.0
    for i in k:
        (x, z), u = states[i], commands[i, 0] + sizes["pump"][i]
        v = v if sizes["jammed"][i] else commands[i, 1] * (1 + sizes["weak"][i] / 2)
        drive = 0.7 * x + 0.1 * z + 0.3 * u, 0.2 * x + 0.6 * z + 0.4 * v + sizes["leak"][i]
        states[i + 1] = drive + PROCESS_NOISE * noise[i, :2]
    readings = states[:-1] @ [[1, 0, 1], [0, 1, 0.5]] + SENSOR_NOISE * noise[:, 2:]
    for at in random.integers(20, SAMPLES, 5):
        glitch = random.normal(size=3) * (random.random(3) < 0.5)
        readings[at : at + random.integers(1, 4)] += glitch
    for name, column in zip(OUTPUTS, readings.T, strict=True):
        column += sizes[f"bias_{name}"] + sizes[f"noisy_{name}"] * random.normal(size=SAMPLES)
        for i in np.flatnonzero(sizes[f"stuck_{name}"]):
            column[i] = column[i - 1]
    rows = np.hstack([commands, readings])
    for at in random.integers(20, SAMPLES, 10):
        missing = random.random(5) < random.choice([0.3, 1])
        rows[at : at + random.integers(1, 5), missing] = np.nan
    return dict(zip(INPUTS + OUTPUTS, rows.T, strict=True))


# --- The same spec, written another way ---------------------------------------------------------


@dataclass(frozen=True)
class Rewriting:
    """`reverse` lists what is declared backwards, and `units` what each number is scaled by."""

    reverse: tuple = ()
    names: dict = field(default_factory=dict)
    units: dict = field(default_factory=dict)

    def name(self, old):
        return self.names.get(old, old)

    def unit(self, name):
        if fault := FAULTS.get(name):
            target = fault.get("input") or fault.get("output") or fault["state"]
            return 1 if fault.get("effect") == "gain" else self.unit(target)
        return self.units.get(name, 1)

    def of(self, spec):
        spec = copy.deepcopy(spec)
        model, noise = spec["model"], spec["noise"]
        for group in (model["states"], spec.get("unknowns", {}), *noise.values()):
            for name, numbers in group.items():
                group[name] = {key: value * self.unit(name) for key, value in numbers.items()}
        for name, fault in spec["faults"].items():
            if "limit" in fault:
                fault["limit"] *= self.unit(name)
        for group in (model["equations"], model["outputs"]):
            for name, text in group.items():
                old = _NAME.sub(lambda word: f"({word[0]}/{self.unit(word[0])})", text)
                group[name] = f"{self.unit(name)}*({old})"
        lists = {
            "faults": [(spec, "faults")],
            "signals": [(spec, "inputs"), (model, "outputs"), (noise, "measurement")],
            "states": [(model, "states"), (spec, "unknowns"), (noise, "process")],
        }
        for owner, key in (place for what in self.reverse for place in lists[what]):
            if isinstance(items := owner.get(key), dict):
                owner[key] = dict(reversed(items.items()))
            elif items:
                items.reverse()
        return self._renamed(spec)

    def _renamed(self, part):
        if isinstance(part, dict):
            return {self.name(key): self._renamed(value) for key, value in part.items()}
        if isinstance(part, list):
            return [self._renamed(item) for item in part]
        return _NAME.sub(lambda word: self.name(word[0]), part) if isinstance(part, str) else part


_NAME = re.compile(r"\b[a-z]\w*")
# These sort the other way round.
NAMES = {old: f"n{99 - i}" for i, old in enumerate(sorted([*UNITS, *FAULTS]))}
AS_WRITTEN = Rewriting()
ALL_AT_ONCE = Rewriting(("faults", "signals", "states"), NAMES, UNITS)
ONE_BY_ONE = {
    **{f"the order of {what}": Rewriting((what,)) for what in ALL_AT_ONCE.reverse},
    "names": Rewriting(names=NAMES),
    "units": Rewriting(units=UNITS),
}
# By design: the axes of `suio`'s enclosure follow the order of the states, and saved states hold
# its generators on those axes.
KEEPS_ITS_STATES = {"suio": replace(ALL_AT_ONCE, reverse=("faults", "signals"))}


# --- Verdicts, in the terms of the spec as it was first written ---------------------------------


def verdicts(case, module, rewriting=AS_WRITTEN, wait=0):
    """For each log, a record of each sample and one of each event."""
    old = {rewriting.name(name): name for name in CASES[case]["faults"]} | {None: None}
    units = {name: rewriting.unit(old[name]) for name in old}
    waiting = module.Detector()
    waiting.run(np.full((wait, len(module.SIGNALS)), np.nan))

    def diagnosis(told, leader, tied):
        """What is said of a leader counts only if no other fault has as good a claim."""
        found = {
            "faults": {old[name] for name in told.faults},
            "candidates": {old[name] for name in told.candidates},
            "diagnoses": {frozenset(old[name] for name in names) for names in told.diagnoses},
            "named": told.fault is not None,
            "onset": told.onset - wait if told.onset >= 0 else None,
        }
        size = told.magnitude / units[leader]
        # Faults that are named together, with no sizes, are not ranked.
        if math.isnan(size) and any(len(names) > 1 for names in told.diagnoses):
            return found
        if tied:
            return found | {"onset": None}
        return found | {"leader": old[leader], "fault": old[told.fault], "magnitude": size}

    def sample(told, result, k):
        leader = module.FAULTS[result.leader[k]] if result.leader[k] >= 0 else None
        sizes = zip(module.FAULTS, result.magnitudes[k].tolist(), strict=True)
        return (
            {"alarm": told.alarm, "status": int(told.status), "statistic": told.statistic}
            | diagnosis(told, leader, leader and is_tied(module, told, leader, result, k))
            | {f"size of {old[name]}": size / units[name] for name, size in sizes if size}
        )

    def event(told):
        times = {"start": told.start - wait, "end": told.end and told.end - wait}
        # An event with no name shows nothing by which to tell a tie.
        return times | {"peak": told.peak} | diagnosis(told, told.fault, told.fault is None)

    for seed in SEEDS:
        table = {rewriting.name(n): rewriting.unit(n) * x for n, x in log(case, seed).items()}
        detector, result = copy.deepcopy(waiting), copy.deepcopy(waiting).run(table, detail=True)
        rows = zip(*(table[name].tolist() for name in module.SIGNALS), strict=True)
        samples = [sample(detector.step(*row), result, k) for k, row in enumerate(rows)]
        events = sorted(
            map(event, detector.events), key=lambda e: (e["start"], sorted(e["candidates"]))
        )
        yield samples, events


def is_tied(module, told, leader, result, k):
    """Whether another candidate explains an unnamed alarm just as well, as on its first sample."""
    if told.fault or "tests" not in module.DESIGN:
        return False
    tests = zip(module.DESIGN["tests"], result.tests[k], strict=True)
    fast = {name: value for (kind, name), value in tests if kind == "fast" and value > 0}
    rivals = fast.keys() & set(told.candidates) - {leader}
    return leader in fast and any(same(fast[leader], fast[rival]) for rival in rivals)


def same(a, b):
    if isinstance(a, float) and isinstance(b, float):
        return abs(a - b) <= ROUNDING * max(abs(a), 1) or (math.isnan(a) and math.isnan(b))
    return a == b


def differences(expected, found):
    for seed, *both in zip(SEEDS, expected, found, strict=True):
        for kind, olds, news in zip(("sample", "event"), *both, strict=True):
            if len(olds) != len(news):
                yield f"log {seed}: {len(olds)} events became {len(news)}"
                continue
            for index, (old, new) in enumerate(zip(olds, news, strict=True)):
                pairs = [(k, old.get(k), new.get(k)) for k in old | new if old.get(k) != new.get(k)]
                if changes := [f"{key} {a} became {b}" for key, a, b in pairs if not same(a, b)]:
                    yield f"log {seed}, {kind} {index}: {', '.join(changes)}"


@cache
def module_of(case):
    return compiled(CASES[case])


def with_alarms(found):
    """Logs that always or never alarm would prove little."""
    found = list(found)
    assert 0.02 < np.mean([sample["alarm"] for samples, _ in found for sample in samples]) < 0.9
    return found


@pytest.mark.parametrize("case", CASES)
def test_order_names_and_units_change_no_verdict(case):
    expected = with_alarms(verdicts(case, module_of(case)))

    def first_difference(rewriting):
        module = compiled(rewriting.of(CASES[case]))
        return next(differences(expected, verdicts(case, module, rewriting)), None)

    # All at once, since compiling takes the time. Only a failure is traced to its first cause.
    every = KEEPS_ITS_STATES.get(case, ALL_AT_ONCE)
    if together := first_difference(every):
        for what, rewriting in ONE_BY_ONE.items():
            if {*rewriting.reverse} <= {*every.reverse} and (alone := first_difference(rewriting)):
                pytest.fail(f"{what}: {alone}", pytrace=False)
        pytest.fail(f"all at once: {together}", pytrace=False)


@pytest.mark.parametrize("case", TIMELESS)
def test_a_shift_in_time_changes_no_verdict(case):
    waits = WAITS
    if case == "track noisy sensors":
        # A replay trusts a noisy sensor less from its checkpoint on, and those go by the clock.
        period = 2 * checkpoint_span(Bank.of(fdigen.load(CASES[case])))
        waits = (WAITS[0], WAITS[0] + 1_009 * period)
    early, late = (verdicts(case, module_of(case), wait=wait) for wait in waits)
    if difference := next(differences(with_alarms(early), late), None):
        pytest.fail(difference, pytrace=False)
