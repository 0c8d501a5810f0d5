"""The recordings, joined end to end, and split into parts that take turns being left out."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fdigen.calibration.likelihood import Mask
from fdigen.calibration.sensors import examine, without_repeats
from fdigen.design.intake import Intake
from fdigen.errors import DataError
from fdigen.evaluation.recordings import Recording, checked_rows, require_valid, runs_of
from fdigen.model.build import build_plant
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

FOLDS = 3
# One recording is cut into stretches, dealt out in turn, so that each fit sees its whole range.
STRETCHES = 9
# Further samples would barely sharpen the fit. They all serve to validate.
MOST_FITTED = 60_000
# A large model is fitted to fewer. A sample costs its noises times the square of its size.
MOST_WORK, LEAST_FITTED = 2e8, 3_000
# Whole recordings are left out, unless one holds more than this share of the samples.
LARGEST_SHARE = 0.8
FEWEST_SAMPLES, FEWEST_READINGS = 30, 10
VALUES_PER_KNOB = 5


class Data:
    """`fitted` and each of the `folds` are masks over the joined samples.

    So is `end`, a fold's worth of samples that nothing follows in their recordings. `fresh` are
    the `rows` without the readings that are no new evidence of the noise. Where they are not
    `valid`, the outputs are NaN in `joined`, and in `fresh` infinite, which restarts the filter.
    That is where `valid_when` is false, and at the samples that a recording has not kept.
    """

    def __init__(self, spec: Spec, recordings: Sequence[Recording]) -> None:
        self.spec, self.names = spec, [recording.name for recording in recordings]
        self.rows = [checked_rows(spec, recording) for recording in recordings]
        _check_together(spec, self.names, self.rows)
        self.recordings = [
            one._replace(rows=rows) for one, rows in zip(recordings, self.rows, strict=True)
        ]
        plant = build_plant(spec)
        lengths = np.array([len(rows) for rows in self.rows])
        self.starts = np.cumsum(lengths) - lengths
        self.joined, outputs = np.concatenate(self.rows), slice(-len(spec.outputs), None)
        self.valid = np.concatenate([_validity(Intake(plant), one) for one in self.recordings])
        require_valid(spec, self.names, bool(self.valid.any()))
        self.joined[~self.valid, outputs] = np.nan
        self.sensors = examine(plant, self.split(self.joined))
        self.fresh = [without_repeats(self.sensors, rows) for rows in self.split(self.joined)]
        for rows, valid in zip(self.fresh, self.split(self.valid), strict=True):
            rows[~valid, outputs] = np.inf
        read = np.isfinite(np.concatenate(self.fresh)[:, -len(spec.outputs) :])
        present = read.any(axis=1)
        self._samples = int(present.sum())
        # The outputs whose noise these recordings cannot tell.
        self.still = [spec.outputs[i] for i in np.flatnonzero(read.sum(axis=0) < FEWEST_READINGS)]

        # Each recording gives its first samples, as many as its share allows.
        counts = [np.cumsum(part) for part in self.split(np.asarray(present))]
        work = max(1, len(plant.noises)) * (len(plant.states) + len(spec.outputs)) ** 2
        share = min(1.0, np.clip(MOST_WORK / work, LEAST_FITTED, MOST_FITTED) / present.sum())
        self.fitted = np.concatenate([count <= share * count[-1] for count in counts])

        sizes = np.array([count[-1] for count in counts])
        if sizes.max() <= LARGEST_SHARE * sizes.sum():
            groups, totals = np.zeros(len(sizes), dtype=int), np.zeros(min(FOLDS, len(sizes)))
            for i in np.argsort(-sizes, kind="stable"):
                groups[i] = np.argmin(totals)
                totals[groups[i]] += sizes[i]
            fold = np.repeat(groups, lengths)
            self.end = fold == fold[-1]
        else:
            seen = np.cumsum(present & self.fitted)
            stretch = np.clip(STRETCHES * (seen - 1) // seen[-1], 0, STRETCHES - 1)
            fold, self.end = stretch % FOLDS, stretch >= STRETCHES - STRETCHES // FOLDS
        self.folds: list[Mask] = [fold == number for number in np.unique(fold)]

    def require_enough(self, knobs: int) -> None:
        needed = max(FEWEST_SAMPLES, -(-VALUES_PER_KNOB * knobs // len(self.spec.outputs)))
        if self._samples < needed:
            read = np.isfinite(self.joined[:, -len(self.sensors) :]).any(axis=1).sum()
            spare = int(read - self._samples)
            aside = f", beside {spare} that are clipped or repeated," * bool(spare)
            aside = (
                " within 'valid_when'"
                * (self.spec.detector.valid_when is not None and not self.valid.all())
                + aside
            )
            raise DataError(
                f"{', '.join(self.names)}: {self._samples} samples{aside} "
                f"are too few to fit {knobs} numbers and check them. Record at least {needed}, "
                "and if you can, thousands"
            )

    def split(self, joined: np.ndarray) -> list[np.ndarray]:
        return np.split(joined, self.starts[1:])

    def locate(self, index: int) -> tuple[str, int]:
        """The recording that a joined sample is in, and its number there."""
        which = int(np.searchsorted(self.starts, index, side="right")) - 1
        return self.names[which], int(index - self.starts[which])


def _validity(intake: Intake, one: Recording) -> Mask:
    valid = intake.validity(one.rows, one.parameters) & one.mask
    for _, end in runs_of(~one.mask):
        # Here the model would read past values that were left out.
        valid[end : end + max(intake.needed.values(), default=0)] = False
    return valid


def _check_together(spec: Spec, names: list[str], rows: list[Floats]) -> None:
    if not rows:
        raise DataError("calibration needs at least one healthy recording")
    for i, j in combinations(range(len(rows)), 2):
        if np.array_equal(rows[i], rows[j], equal_nan=True):
            raise DataError(
                f"{names[j]}: it repeats {names[i]}, so neither could check a fit to the other. "
                "Give it once"
            )
    where, joined = ", ".join(names), np.concatenate(rows)
    for name, column in zip(spec.signals, joined.T, strict=True):
        if not np.isfinite(column).any():
            raise DataError(f"{where}: '{name}' has no value at all. Check its column, and --map")
    outputs = joined[:, -len(spec.outputs) :]
    if np.array_equal(np.nanmin(outputs, axis=0), levels := np.nanmax(outputs, axis=0)):
        raise DataError(
            f"{where}: the output '{spec.outputs[0]}' is {levels[0]:g} throughout, so its noise "
            "cannot be measured. Check the sensor, or record the plant while it moves"
        )
