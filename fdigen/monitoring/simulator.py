"""Runs a scenario as compiled code."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from fdigen.emit.model.simulator import emit_simulator
from fdigen.errors import SpecError
from fdigen.host.importing import import_text
from fdigen.model.simulation import Simulation
from fdigen.scalar.matrix import Floats
from fdigen.spec.declarations import check_member
from fdigen.spec.types import Scenario, Spec

CHUNK = 100_000


class Simulator:
    """With `extreme`, every bounded quantity sits at one of its bounds."""

    def __init__(self, spec: Spec, scenario: Scenario | str, extreme: bool = False) -> None:
        if isinstance(scenario, str):
            check_member(scenario, spec.scenarios, "scenario", spec.place / "scenarios")
            scenario = spec.scenarios[scenario]
        self.spec, self.scenario, self.extreme = spec, scenario, extreme
        self.simulation = Simulation(spec, scenario)
        self.text = emit_simulator(self.simulation)
        self.module = import_text("scenario", self.text)

    def chunks(self, seed: int = 0, samples: int | None = None) -> Iterator[Floats]:
        """Rows in the order of the spec's signals, a bounded number at a time."""
        random, memory = np.random.default_rng(seed), np.zeros(self.module.SIZE)
        total = self.scenario.samples if samples is None else samples
        for first in range(0, total, CHUNK):
            rows = np.empty((min(CHUNK, total - first), len(self.spec.signals)))
            normal, uniform = self.simulation.draw(len(rows), random)
            self.module.simulate(
                memory, first, normal, np.sign(uniform) if self.extreme else uniform, rows
            )
            if not (finite := self.simulation.finite(rows, first)).all():
                raise self.runaway(first + int(np.argmin(finite)))
            yield rows

    def runaway(self, sample: int) -> SpecError:
        return self.scenario.place.error(
            f"the simulated plant is no longer finite at sample {sample}. If it is "
            "unstable, close the loop under 'signals'; if stiff, use 'method: sdirk'"
        )

    def run(self, seed: int = 0, samples: int | None = None) -> Floats:
        return np.concatenate(list(self.chunks(seed, samples)))

    def table(self, rows: Floats, first: int = 0) -> pl.DataFrame:
        """The time, and a column for each signal. A signal may itself be called 't'."""
        signals = self.spec.signals
        time = next((n for n in ("t", "time", "timestamp") if n not in signals), "time (s)")
        columns = [self.times(first, len(rows)), *rows.T]
        return pl.DataFrame(dict(zip([time, *signals], columns, strict=True)))

    def times(self, first: int, count: int) -> Floats:
        """In seconds, and rounded so that three steps of 0.1 are 0.3."""
        period = self.spec.sample_time
        digits = 9 - math.floor(math.log10(period))
        return np.round(np.arange(first, first + count) * period, digits)
