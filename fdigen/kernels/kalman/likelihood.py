"""A Kalman filter over a recording, at parameters and noise levels that come at run time."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fdigen.kernels.intake import Intake
from fdigen.kernels.kalman.filters import Filter
from fdigen.kernels.part import Part, Reals, entry_point, reals, supplied


class Replay(Part):
    intake: Intake
    filter: Filter
    parameter_count: int
    run_ahead: Callable[[], None] = supplied()

    def declare(self) -> None:
        self.parameters = reals(self.parameter_count, "scratch", "on trial", name="trial")
        self.scales = reals(self.filter.outputs, "scratch", "the whitening matrix's diagonal")
        self.ahead = reals(self.filter.states, "scratch", "the state of the model alone")
        self.simulated = reals(self.filter.outputs, "scratch", "and its outputs")

    @entry_point
    def innovations(
        self,
        parameters: Reals,
        rows: Reals,
        whitened: Reals,
        scales: Reals,
        starts: NDArray[np.bool_],
        ahead: Reals,
    ) -> None:
        """Fills in each output's whitened innovation and the reciprocal of its deviation.

        Both stay 0 where nothing is tested. Where the numbers break down, the innovation is NaN.
        It starts again after rows with infinite outputs, in which the model does not hold.
        `ahead` gets the outputs of the model alone, which takes the filter's state at the `starts`.
        """
        intake = self.intake
        started = running = False
        for i in range(self.parameter_count):
            self.parameters[i] = parameters[i]
        for row in range(len(rows)):
            intake.sample = row
            for signal in range(intake.signal_count):
                intake.raw[signal] = rows[row, signal]
            intake.take()
            if rows[row, intake.first_output] == math.inf:
                started = running = False
            elif not started and intake.is_ready():
                self.filter.start()
                started = True
            if started and starts[row]:
                running = True
                self.ahead[:] = self.filter.prediction
            if running:
                self.run_ahead()
                for output in range(self.filter.outputs):
                    value = self.simulated[output]
                    ahead[row, output] = value if math.isfinite(value) else math.inf
            if started:
                started = self.filter.advance()
                for output in range(self.filter.outputs):
                    whitened[row, output] = self.filter.whitened[output] if started else math.nan
                    scales[row, output] = self.scales[output]
