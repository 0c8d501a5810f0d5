"""Plans the runs of an evaluation, and hands them to the workers."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from fdigen.analysis.onsets import CLEAR, POWER, Placement
from fdigen.design.base import UNDETECTABLE, Design
from fdigen.design.operation.shapes import fault_shapes
from fdigen.emit.suite.test_file import scenarios_to_test
from fdigen.evaluation import intervals, summary, trials
from fdigen.evaluation.recordings import require_valid
from fdigen.evaluation.result import Evaluation, Sweep, SweepPoint
from fdigen.evaluation.sizing import direction, time_allowed
from fdigen.host.parallel import Workers, workers
from fdigen.monitoring.simulator import Simulator
from fdigen.pipeline import compile_design
from fdigen.scalar.matrix import Floats
from fdigen.spec.evaluate import constant
from fdigen.spec.types import Injection, Scenario, Spec

RUNS = 200
SAMPLES_PER_BATCH = 200_000
# The sizes of a sweep, in units of a first guess at the smallest that is detected.
FACTORS = (0.4, 0.6, 0.75, 0.87, 1.0, 1.15, 1.4, 4.0)
# Each size gets a quarter of the runs, but no fewer than this if there are as many.
FEWEST_RUNS = 96
SCOUTING_RUNS = 24
DOUBLINGS = 12


def evaluate(
    design: Design,
    runs: int = RUNS,
    seed: int = 0,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Evaluation:
    """Each run has its own seed, so the result does not depend on who does the work."""
    spec, settings = design.spec, design.spec.detector
    scenarios, placement, faults = scenarios_to_test(design), Placement.of(design), [*spec.faults]
    with workers(scheduler, threads) as pool:
        runner = Runner(design, pool, seed, progress, len(scenarios) + len(faults))
        outcomes = [(scenario, runner.scenario(scenario, runs)) for scenario in scenarios]
        each = max(min(runs, FEWEST_RUNS), runs // 4)
        placement = _where_valid(design, placement, seed)
        fed_spec, fed_scenario, feeds = _fed_faults(spec, placement.scenario)
        plant = Simulator(fed_spec, fed_scenario)
        columns = dict(zip(faults, map(plant.simulation.uniform.index, feeds), strict=True))
        sweeps = [Sweeper(runner, placement, plant, columns, name).sweep(each) for name in faults]
    return Evaluation(
        name=spec.name,
        method=settings.method,
        runs=runs,
        seed=seed,
        sample_time=spec.sample_time,
        window=design.event_window,
        threshold=design.threshold.value,
        stated_rate=design.threshold.rate,
        isolation_level=settings.isolation_level if settings.isolation == "minmax" else None,
        false_alarms=tuple(summary.false_alarms(design, s, o) for s, o in outcomes if not s.faults),
        scenarios=tuple(
            summary.scenario_result(faults, s, o) for s, o in outcomes if s.faults or s.expect
        ),
        operation=placement.scenario.name,
        onsets=placement.onsets,
        sweeps=tuple(sweeps),
    )


class Runner:
    """`tasks` is the number of scenarios and sweeps, which count alike towards progress."""

    def __init__(
        self, design: Design, pool: Workers, seed: int, show: Callable[[float], None], tasks: int
    ) -> None:
        self.design, self.seed, self._pool, self._show = design, seed, pool, show
        self._module, self._tasks, self._done = compile_design(design), tasks, 0.0

    def run(self, plant: Simulator, whole: trials.Batch, share: float) -> Floats:
        """Splits the runs into batches. They make up `share` of a task."""
        runs, length = whole["runs"], max(whole["onsets"]) + whole["length"]
        step = max(1, min(SAMPLES_PER_BATCH // length, math.ceil(len(runs) / self._pool.slots)))
        whole = whole | {"spacings": plant.simulation.spacings.tolist()}
        batches = (whole | {"runs": runs[i : i + step]} for i in range(0, len(runs), step))
        parts = []
        for part in self._pool.map(trials.run_batch, batches, self._module, plant.module):
            parts.append(part)
            self._done += share * len(part) / len(runs)
            self._show(min(self._done / self._tasks, 1.0))
        return np.concatenate(parts)

    def stream(self, name: str) -> list[int]:
        """By name, so that adding a scenario leaves the others' results as they were."""
        return [self.seed, zlib.crc32(name.encode(errors="replace"))]

    def scenario(self, scenario: Scenario, runs: int) -> Floats:
        spec, expect = self.design.spec, scenario.expect
        values, onset = spec.values, min((f.at for f in scenario.faults.values()), default=0)
        length, expected = scenario.samples - onset, None
        if expect and expect.fault:
            expected = expect.fault, length if expect.within is None else expect.within
        truth = {
            name: (f.at - onset, constant(size, values) if steady else math.nan)
            for name, f in scenario.faults.items()
            for size in [f.value if spec.faults[name].failure == "stuck" else f.size]
            for steady in [size is not None and size.free_symbols <= values.keys()]
        }
        batch = trials.Batch(
            seed=self.stream(f"scenario {scenario.name}"),
            runs=range(runs),
            onsets=[onset],
            length=length,
            patience=length,
            window=min(self.design.event_window, length),
            truth=truth,
            feeds={},
            expected=expected,
        )
        plant = Simulator(spec, scenario)
        outcomes = self.run(plant, batch, 1.0)
        # A fault may well wreck the plant, but health must not.
        ends = outcomes[:, trials.DIVERGED]
        if np.any(ends <= (onset if truth else math.inf)):
            raise plant.runaway(int(np.nanmin(ends)))
        return outcomes


@dataclass
class Sweeper:
    """One fault at many sizes. All sizes meet the same noise, which keeps the curves smooth."""

    runner: Runner
    placement: Placement
    plant: Simulator
    columns: dict[str, int]
    fault: str

    def __post_init__(self) -> None:
        spec = self.runner.design.spec
        fault = spec.faults[self.fault]
        self.sign, self.stuck = direction(spec, self.fault), fault.failure == "stuck"
        self.within = time_allowed(
            fault, self.placement.window, spec.reading(fault.target or "").every
        )
        # A late alarm's event needs another window to reach its diagnosis.
        shapes = fault_shapes(spec, self.within + self.placement.window)
        self.shape = shapes[:, [*spec.faults].index(self.fault)]

    def sweep(self, runs: int) -> Sweep:
        if self.stuck:
            only = replace(self._point(1.0, runs, 1.0), size=math.nan)
            delay = only.detection.delay.value
            return Sweep(
                self.fault, 1.0, (only,), intervals.UNKNOWN, delay, only, None, self.within
            )
        design, share = self.runner.design, 1 / (len(FACTORS) + 1)
        middle = self._scout()
        points = [self._point(_tidy(middle * factor), runs, share) for factor in FACTORS]
        smallest, delay = summary.smallest_size(points)
        clear = self._point(_tidy(min(CLEAR * smallest.value, points[-1].size)), runs, share)
        sure, promised = None, design.sizes.get(self.fault, math.inf)
        if design.probe is None and 0 < promised < math.inf:
            sure = self._point(promised, runs, 0.0)
        by_size = {point.size: point for point in (*points, clear, sure) if point}
        ordered = tuple(by_size[size] for size in sorted(by_size))
        return Sweep(self.fault, self.sign, ordered, smallest, delay, clear, sure, self.within)

    def _scout(self) -> float:
        """Roughly the smallest size, searched for so that the sweep does not lean on the design."""

        def found(size: float) -> bool:
            return self._point(size, SCOUTING_RUNS, 0.0).detection.probability.value >= POWER

        start = self.runner.design.sizes.get(self.fault, math.inf)
        start = size = start if 0 < start < UNDETECTABLE else 1.0
        seen = found(size)
        factor = 0.5 if seen else 2.0
        for _ in range(DOUBLINGS):
            if found(size * factor) != seen:
                low, high = sorted((size, size * factor))
                for _ in range(2):
                    middle = math.sqrt(low * high)
                    low, high = (low, middle) if found(middle) else (middle, high)
                return math.sqrt(low * high)
            size *= factor
        return start

    def _point(self, size: float, runs: int, share: float) -> SweepPoint:
        signed, window = self.sign * size, self.placement.window
        batch = trials.Batch(
            seed=self.runner.stream(f"fault {self.fault}"),
            runs=range(runs),
            onsets=list(self.placement.onsets),
            length=len(self.shape),
            patience=self.within,
            window=window,
            truth={self.fault: (0, math.nan if self.stuck else signed)},
            feeds={c: self.shape * signed * (n == self.fault) for n, c in self.columns.items()},
            expected=None,
        )
        outcomes = self.runner.run(self.plant, batch, share)
        return SweepPoint(size, summary.detection(list(self.columns), [self.fault], outcomes))


def _where_valid(design: Design, placement: Placement, seed: int) -> Placement:
    """Spreads the onsets over the samples around which `valid_when` holds for a window each way."""
    spec, window, count = design.spec, placement.window, len(placement.onsets)
    if spec.detector.valid_when is None or spec.detector.onset is not None:
        return placement
    samples = max(min(placement.scenario.samples, SAMPLES_PER_BATCH), placement.samples)
    rows = Simulator(spec, placement.scenario).run(seed, samples)
    valid = compile_design(design).Detector().run(rows).valid
    require_valid(spec, [f"the scenario '{placement.scenario.name}'"], valid.any())
    around = np.convolve(valid, np.ones(2 * window + 1), "same") * valid
    places = np.flatnonzero(around == around.max())
    places = places[: max(np.searchsorted(places, max(placement.onsets)), window)]
    onsets = places[(np.arange(count) * len(places)) // count]
    return replace(placement, onsets=tuple(onsets.tolist()))


def _tidy(size: float) -> float:
    return float(f"{size:.3g}")


def _fed_faults(spec: Spec, scenario: Scenario) -> tuple[Spec, Scenario, list[sp.Symbol]]:
    """Each fault's value becomes a column of the uniform draws, which the caller overwrites.

    So one compiled simulator serves every fault, size and onset.
    """
    feeds = {name: sp.Symbol(f"@feed_{name}") for name in spec.faults}
    plain = {name: replace(fault, profile=None) for name, fault in spec.faults.items()}
    fed = replace(
        scenario,
        faults={name: Injection(0, None, symbol) for name, symbol in feeds.items()},
        draws={**scenario.draws, **dict.fromkeys(feeds.values(), "uniform")},
    )
    return replace(spec, faults=plain), fed, list(feeds.values())
