"""Whether single precision is enough for a model: both detectors run on simulations of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdigen.design.base import Design
from fdigen.design.operation.healthy import healthy_scenario
from fdigen.emit.c.detector import Detector
from fdigen.emit.c.player import Played, Player
from fdigen.emit.c.shortfalls import cause, limits_in_time
from fdigen.emit.model.simulator import emit_simulator
from fdigen.emit.module import emit_module
from fdigen.emit.native import import_quickly
from fdigen.emit.precision import DOUBLE, SINGLE
from fdigen.errors import OutputError
from fdigen.kernels.verdict import MISSING, NUMERICAL
from fdigen.model.simulation import Simulation
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Scenario

# The long run has this many samples for a state of one word, so that it takes a second or two.
WORK, SHORTEST_RUN, LONGEST_RUN = 3e8, 10_000, 300_000
# The root of a statistic is a size in deviations. Two differ if they are this share of the
# threshold's root apart, and an alarm is false if it is this share from the other's.
CLOSE, FAR = 0.02, 0.2
# A decision that is on the edge may go either way. So this share of the quiet samples may differ,
# and of the alarms, and so many more.
MOST_DIFFERING, ON_THE_EDGE = 0.05, 2
# Such a decision may also have lasting effects. So a scenario fails only if all these runs do.
SEEDS = 3
# Higher levels cost more in waiting for the compiler than the runs gain by them.
OPTIMIZE = "-O1"


class Run(NamedTuple):
    rows: Floats
    double: Played
    single: Played


def check_single(design: Design, warn: Callable[[str], None]) -> str:
    """Returns a sentence on what was tried, or raises `DesignError`."""
    spec = design.spec
    detectors = [Detector(spec, emit_module(design, p), p) for p in (DOUBLE, SINGLE)]
    try:
        double = Player(detectors[0], OPTIMIZE)
    except (OutputError, OSError):
        warn(
            f"{spec.place}: whether single precision is enough for this model was not checked, "
            "since no C compiler made a library for this machine. Install gcc or clang, or set CC "
            "to one"
        )
        return "In single precision, unchecked."
    players = [double, Player(detectors[1], OPTIMIZE)]

    def agreeing_run(scenario: Scenario, samples: int, where: str) -> Run:
        simulation, firsts = Simulation(spec, scenario), []
        for seed in range(SEEDS):
            rows = simulated(simulation, samples, seed)
            run = Run(rows, *(player.play(rows) for player in players))
            if (first := first_difference(design, run)) is None:
                return run
            firsts.append(first)
        place, reason = cause(design, rows, run.double.state, firsts[-1])
        raise place.impossible(
            f"single precision is not enough: {where}, its verdicts differ from double's, from "
            f"sample {firsts[-1]:,} on. {reason}, or build without '--precision single'"
        )

    for name, scenario in spec.scenarios.items():
        agreeing_run(scenario, min(scenario.samples, LONGEST_RUN), f"in the scenario '{name}'")
    samples = int(
        np.clip(round(WORK / detectors[0].context["size"], -3), SHORTEST_RUN, LONGEST_RUN)
    )
    long = agreeing_run(healthy_scenario(spec, samples), samples, "in a long healthy run")
    for warning in limits_in_time(design, long.rows, long.double.state):
        warn(warning)
    scenarios = "each scenario and " * bool(spec.scenarios)
    return f"Single precision agrees with double on {scenarios}{len(long.rows):,} healthy samples."


def simulated(simulation: Simulation, samples: int, seed: int) -> Floats:
    """Fewer rows, if the plant runs away."""
    module = import_quickly("scenario", emit_simulator(simulation))
    rows = np.empty((samples, len(simulation.spec.signals)))
    module.simulate(np.zeros(module.SIZE), 0, *simulation.draw(samples, seed), rows)
    return rows[np.logical_and.accumulate(simulation.finite(rows))]


def first_difference(design: Design, run: Run) -> int | None:
    """The first sample at which the two differ, unless they differ too little to matter."""
    _, double, single = run
    # After an alarm, a statistic also depends on the decisions that followed it.
    now = np.arange(len(run.rows))
    quiet = now - np.maximum.accumulate(np.where(double.alarm, now, -np.inf)) > 4 * design.calm
    roots = [np.sqrt(np.abs(played.statistic)) for played in (double, single)]
    gap = np.where(quiet, np.abs(roots[0] - roots[1]), 0.0) / max(design.threshold.value, 1) ** 0.5
    numbers = (gap > CLOSE) | (double.status != single.status)
    decisions = (double.alarm != single.alarm) | (double.fault != single.fault)
    # Once a plant has run away from double precision too, agreement counts for nothing.
    judged = quiet & (double.status.astype(int) & (MISSING | NUMERICAL) == 0)
    failed = (
        np.any((gap > FAR) & (single.alarm > 0))
        or numbers.sum() > MOST_DIFFERING * judged.sum() + ON_THE_EDGE
        or decisions.sum() > MOST_DIFFERING * double.alarm.sum() + ON_THE_EDGE
    )
    return int(np.argmax(numbers | decisions)) if failed else None
