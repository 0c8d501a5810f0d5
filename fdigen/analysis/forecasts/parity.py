"""What `parity` detects and tells apart. Its stacks hold each sample's equation errors."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fdigen.analysis.onsets import Placement
from fdigen.analysis.power import DRAWS, Flags, Forecast, Test, smallest
from fdigen.analysis.residuals import LASTING, LONGEST_FOLLOWED, Residual, Trial, by_sample
from fdigen.analysis.responses import linearized
from fdigen.design.kalman.signatures import SignatureSystem
from fdigen.design.operation.shapes import fault_shapes
from fdigen.design.parity.parity import ParityDesign
from fdigen.design.parity.window import Window
from fdigen.scalar.matrix import Floats


class ParityForecast(Forecast):
    design: ParityDesign

    def __init__(self, design: ParityDesign, placement: Placement, rows: Floats) -> None:
        super().__init__(design, placement, rows)
        plant, count = design.plant, len(self.names)
        columns = {0: plant.typical}
        if not design.model.is_time_invariant:
            along = linearized(design.model, rows)
            columns = {k: np.vstack([s.direct, s.forcing])[:, :count] for k, s in along.items()}
        systems = by_sample({k: _memoryless(c) for k, c in columns.items()}, self.samples)
        self.residual = Residual(systems, [_memoryless(plant.noise)] * self.samples)
        self.lost = plant.usually_lost(self.samples)
        self._spared: dict[tuple[int, bytes], Floats] = {}

    def tests(self, trial: Trial) -> Iterator[Test]:
        return self._tests(self.design.main, trial)

    def energies(self, onset: int) -> Floats:
        (test,) = self.tests(Trial(onset, 0))
        found = np.max([np.sum(parts**2, axis=(1, 2)) for parts in test], axis=0)
        return np.asarray(found * np.isfinite(list(self.design.sizes.values())))

    def lasting(self) -> Flags:
        main = self.design.main
        responses = main.weights @ self.design.plant.typical
        shapes = np.pad(
            fault_shapes(self.design.spec, LONGEST_FOLLOWED), ((main.length, 0), (0, 0))
        )
        *early, late = (
            np.sum(np.sum(responses * shapes[end - main.length : end], axis=1) ** 2, axis=0)
            for end in (*range(main.length + 1, 2 * main.length + 1), len(shapes))
        )
        return np.asarray(late > LASTING * np.max(early, axis=0))

    def separations(self) -> dict[str, dict[str, float]]:
        """The size of `a` to which all the tests of the group of `b` object within a window."""
        singles = [group for group in self.design.groups if len(group.sets[0]) == 1]
        if self.design.spec.detector.isolation != "bank":
            return {}
        sizes: dict[str, list[float]] = {}
        for group in singles:
            found = [self.drawn(partial(self._tests, test), DRAWS // 4) for test in group.tests]
            column = [
                smallest(np.max([by_fault[index] for by_fault in found], axis=0))
                if found and (name,) not in group.sets
                else np.inf
                for index, name in enumerate(self.names)
            ]
            sizes |= {name: column for (name,) in group.sets}
        return self.by_pair(list(sizes), np.transpose(list(sizes.values())))

    def _tests(self, test: Window, trial: Trial) -> Iterator[Test]:
        lead, onset, design = test.length - 1, trial.onset, self.design
        stack = np.ascontiguousarray(self.residual.stack(trial, lead, self.shapes))
        factors = design.factors[int(test is not design.main)] / design.threshold.value

        def at(age: int) -> Floats:
            lost = self.lost[onset + age - lead : onset + age + 1]
            if (key := (id(test), lost.tobytes())) not in self._spared:
                spared = np.tensordot(test.spared(lost), test.weights, 1)
                self._spared[key] = spared.reshape(len(spared), -1) * factors[len(spared)] ** 0.5
            return (stack[:, age : age + lead + 1].reshape(len(stack), -1) @ self._spared[key].T)[
                :, None
            ]

        yield map(at, range(len(self.shapes)))


def _memoryless(direct: Floats) -> SignatureSystem:
    return SignatureSystem(np.eye(0), direct[:0], direct[:, :0], direct)
