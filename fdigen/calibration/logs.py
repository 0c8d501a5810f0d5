"""The recordings, joined end to end, and split into parts that take turns being left out."""

import copy
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fdigen.calibration.fit.likelihood import Mask
from fdigen.calibration.screen.sensors import examine, without_repeats
from fdigen.design.base import LONGEST_HOLD
from fdigen.design.intake import Intake
from fdigen.errors import DataError
from fdigen.evaluation.recordings import Recording, checked_rows, require_valid, runs_of
from fdigen.model.build import build_plant
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

# So many parts take turns. One recording is cut into the square of this many blocks, which are
# dealt out in turn, so that each part sees its whole range.
FOLDS = 3
# More samples would barely sharpen the fit, and a large model gets fewer: a sample costs the
# variables, times the noises, times the square of the model's size. All samples set the limits.
MOST_FITTED, LEAST_FITTED, MOST_WORK = 60_000, 2_000, 6e8
# Under this many samples, or readings for each variable, no standard error means anything.
FEWEST_SAMPLES, FEWEST_READINGS = 30, 10


class Logs:
    """`fitted`, `valid` and each of the `folds` are masks over the `joined` samples.

    So is `end`, a fold's worth of samples that nothing follows in their recordings. Samples are
    not valid where `valid_when` is false or a recording has not kept them, and have no outputs.
    Nor have those that screening has `blanked`.
    """

    def __init__(self, spec: Spec, recordings: Sequence[Recording], parameters: int = 0) -> None:
        self.spec, self.names = spec, [recording.name for recording in recordings]
        self.recordings = [one._replace(rows=checked_rows(spec, one)) for one in recordings]
        _check_together(spec, self.names, [one.rows for one in self.recordings])
        plant = build_plant(spec)
        lengths = np.array([len(one.rows) for one in self.recordings])
        self.starts, self.outputs = np.cumsum(lengths) - lengths, slice(-len(spec.outputs), None)
        self.joined = np.concatenate([one.rows for one in self.recordings])
        self.valid = np.concatenate([_validity(Intake(plant), one) for one in self.recordings])
        require_valid(spec, self.names, bool(self.valid.any()))
        gaps = _gaps(self.joined) if spec.inputs or spec.schedule else []
        kept = np.concatenate([one.mask for one in self.recordings])
        self.gaps = [(start, end) for start, end in gaps if kept[end - 1]]
        self.joined[~self.valid, self.outputs] = np.nan
        self.blanked = np.zeros_like(self.valid)
        self.sensors = examine(plant, self.split(self.joined))
        read = np.isfinite(np.concatenate(self.fresh())[:, self.outputs])
        present = read.any(axis=1)
        self._samples = int(present.sum())
        # The outputs whose noise these recordings cannot tell.
        self.still = [spec.outputs[i] for i in np.flatnonzero(read.sum(axis=0) < FEWEST_READINGS)]

        # Each recording gives its first samples, as many as its share allows.
        counts = [np.cumsum(part) for part in self.split(np.asarray(present))]
        noises = max(1, len(plant.noises))
        work = (parameters + noises) * noises * (len(plant.states) + len(spec.outputs)) ** 2
        share = np.clip(MOST_WORK / work, LEAST_FITTED, MOST_FITTED) / max(self._samples, 1)
        self.fitted = np.concatenate([count <= share * count[-1] for count in counts])

        sizes = np.array([count[-1] for count in counts])
        # Whole recordings are left out, if the others hold enough to stand in for the largest.
        self.by_recording = bool(sizes.max() <= (FOLDS + 1) * (sizes.sum() - sizes.max()))
        if self.by_recording:
            groups, totals = np.zeros(len(sizes), dtype=int), np.zeros(min(FOLDS, len(sizes)))
            for i in np.argsort(-sizes, kind="stable"):
                groups[i] = np.argmin(totals)
                totals[groups[i]] += sizes[i]
            fold = np.repeat(groups, lengths)
            self.end = fold == fold[-1]
        else:
            fitted = np.cumsum(present & self.fitted)
            size = max(fitted[-1], 1) / FOLDS**2
            block = (np.maximum(np.cumsum(present) - 1, 0) / size).astype(int)
            fold, self.end = block % FOLDS, block >= (block[-1] + 1) * (FOLDS - 1) / FOLDS
        self.folds: list[Mask] = [fold == number for number in np.unique(fold)]

    def fresh(self) -> list[Floats]:
        """The rows for the likelihood, without readings that are no new evidence of the noise.

        Infinite outputs restart its filter, as the detector's: after samples that are not valid,
        and after a long gap.
        """
        rows = np.concatenate([without_repeats(self.sensors, r) for r in self.split(self.joined)])
        rows[~self.valid, self.outputs] = np.inf
        for start, end in self.gaps:
            if end - start > LONGEST_HOLD:
                rows[start:end, self.outputs] = np.inf
        return self.split(rows)

    def without(self, missing: Mask, restarts: Mask) -> "Logs":
        """The outputs are `missing` at these samples, and a new filter starts after `restarts`."""
        other, missing = copy.copy(self), missing.copy()
        for sensor, column in zip(self.sensors, self.joined[:, self.outputs].T, strict=True):
            if sensor.held:
                # A reading that is left out takes its repeats along.
                new = np.diff(column, prepend=np.nan) != 0
                missing |= (missing & np.isfinite(column))[np.flatnonzero(new)[np.cumsum(new) - 1]]
        other.joined, other.valid = self.joined.copy(), self.valid & ~restarts
        other.joined[missing | restarts, self.outputs] = np.nan
        other.recordings, other.blanked = [], missing & other.valid
        for one, blank, cut in zip(
            self.recordings, *map(self.split, (missing, restarts)), strict=True
        ):
            rows = one.rows.copy()
            rows[blank, self.outputs] = np.nan
            other.recordings.append(one._replace(rows=rows).keeping(~cut))
        return other

    def require_enough(self, variables: int) -> None:
        needed = max(FEWEST_SAMPLES, -(-FEWEST_READINGS * variables // (2 * len(self.sensors))))
        if self._samples < needed:
            spare = int(np.isfinite(self.joined[:, self.outputs]).any(axis=1).sum()) - self._samples
            lapses = self.spec.detector.valid_when is not None and not self.valid.all()
            aside = " within 'valid_when'" * lapses
            aside += f", beside {spare} that are clipped or repeated," * bool(spare)
            task = f"fit {variables} numbers and check them" if variables else "set limits"
            raise DataError(
                f"{', '.join(self.names)}: {self._samples} samples{aside} are too few to {task}. "
                f"Record at least {needed}, and if you can, thousands"
            )

    def split(self, joined: np.ndarray) -> list[np.ndarray]:
        return np.split(joined, self.starts[1:])

    def locate(self, index: int) -> tuple[int, int]:
        """The number of the recording that a joined sample is in, and its own number there."""
        which = int(np.searchsorted(self.starts, index, side="right")) - 1
        return which, int(index - self.starts[which])


def _gaps(rows: Floats) -> list[tuple[int, int]]:
    """Runs of empty rows. Those of a log that is slower than the model are no gaps."""
    empty = np.isnan(rows).all(axis=1)
    spacings = np.diff(np.flatnonzero(~empty))
    usual = np.median(spacings) - 1 if len(spacings) else 0
    return [(start, end) for start, end in runs_of(np.asarray(empty)) if end - start > 2 * usual]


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
