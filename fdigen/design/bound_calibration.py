"""Fits noise bounds and drifts to healthy recordings: Ingimundarson et al. 2008, Algorithm 2.

A smaller noise bound needs more drift. Each point of that trade-off is tried on the recordings
with the detector's own test, and is kept only once they give no alarm.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from fdigen.design.intake import Intake, Sample
from fdigen.design.sets.bounded import refuse_deviations
from fdigen.design.sets.feasible_set import FeasibleSet, Strips, Tracking, strips_at
from fdigen.design.sets.regressors import Box, Regressors
from fdigen.design.sets.unknowns import Unknowns
from fdigen.errors import DataError, quoted
from fdigen.model.build import detector_model
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec, Spread

# Noise bounds on the curve, as shares of those that need no drift at all.
SHARES = (0.75, 0.5, 0.3)
MARGIN = 1.2
MOST_REPEATS = 30
HALVINGS = 3


@dataclass(frozen=True)
class TradeOff:
    """Bounds under which the recordings give no alarm."""

    # `noise[key][name]` is the spec's `noise.<key>.<name>.bound`.
    noise: Mapping[str, Mapping[str, float]]
    # `drift[name]` is the spec's `unknowns.<name>.drift`.
    drift: Mapping[str, float]
    # By output: the median size of a sensor fault that is sure to be detected.
    detectable: Mapping[str, float]


@dataclass(frozen=True)
class BoundFit:
    """`curve` runs from the largest noise bounds, with no drift, to the smallest."""

    chosen: TradeOff
    curve: tuple[TradeOff, ...]
    notes: tuple[str, ...]


def calibrate_bounds(
    spec: Spec,
    recordings: Sequence[Floats],
    margin: float = MARGIN,
    shares: Sequence[float] = SHARES,
) -> BoundFit:
    """`recordings` have a column for each of `spec.signals`, with NaN for what is missing.

    The least bounds that were found are multiplied by `margin`, for data not yet seen. The point
    chosen is the most sensitive one in which only those unknowns drift that the spec lets drift.
    """
    if not margin >= 1:
        raise DataError(f"a margin multiplies the bounds, so it must be 1 or more, not {margin}")
    with np.errstate(all="ignore"):
        trials = _Trials(spec, recordings)
        steady = trials.least_noise()
        points = [trials.settled(steady, np.zeros_like(trials.movable), margin)]
        for share in (shares if steady.any() else (1.0,)) if trials.movable.any() else ():
            drift = trials.least_drift(share * steady)
            points.append(None if drift is None else trials.settled(share * steady, drift, margin))
    curve = tuple(point for point in points if point)
    declared = trials.unknowns.drift.any()
    allowed = [point for point in curve if declared or not any(point.drift.values())]
    if not allowed:
        raise DataError(
            "no noise bound that can be fitted explains these recordings. Check that they are "
            "healthy, and widen the bounds that are expressions, or those of the unknowns"
        )
    tiny = np.finfo(float).tiny
    chosen = min(allowed, key=lambda p: np.log(np.add(list(p.detectable.values()), tiny)).sum())
    notes = list(trials.notes)
    if trials.movable.any() and not declared:
        notes.append("No unknown has a 'drift' in the spec, so none was given one.")
    return BoundFit(chosen, curve, tuple(notes))


class _Pass(NamedTuple):
    """`needed` is the largest change of each unknown that some sample asked for."""

    quiet: bool
    needed: Floats
    widths: Floats


class _Trials:
    """The recordings' strips without the noises to be fitted, whose bounds each trial adds."""

    def __init__(self, spec: Spec, recordings: Sequence[Floats]) -> None:
        refuse_deviations(spec)
        self.spec, self.unknowns = spec, Unknowns.of(spec)
        self.notes: list[str] = []
        self.entries, self.gains = self._entries(Regressors(detector_model(spec), self.unknowns))
        self.regressors = Regressors(detector_model(self._without_entries()), self.unknowns)
        declared = self.unknowns.drift > 0
        self.movable = (declared if declared.any() else ~self.unknowns.free).astype(float)
        intake, start = Intake(self.regressors.model.plant), self.unknowns
        self.runs = [
            [(s, strips_at(self.regressors, s, Box(start.center, start.radius))) for s in samples]
            for samples in (intake.samples(_checked(spec, rows)) for rows in recordings)
        ]
        tested = [np.isfinite(strips.errors) for run in self.runs for _, strips in run]
        counts = np.sum(tested, axis=0) if tested else np.zeros(len(spec.outputs))
        if few := [n for n, c in zip(spec.outputs, counts, strict=True) if c <= len(start.names)]:
            raise DataError(
                f"the recordings have too few samples in which {quoted(few)} can be tested: there "
                f"must be more than {len(start.names)}, with every signal that the model reads"
            )

    def least_noise(self) -> Floats:
        """With no drift: a minimax fit by linear programming, then the detector's own verdict."""
        if not self.entries:
            return np.zeros(0)
        bounds = self._minimax()
        if not self.regressors.uses_box:
            return bounds
        # The programme took the error that the initial box leaves, so the truth is larger.
        typical = np.nanmedian([strips.errors for run in self.runs for _, strips in run], axis=0)
        step = np.maximum(bounds, np.linalg.lstsq(self.gains, typical, rcond=None)[0].clip(0))
        still = np.zeros_like(self.movable)
        extra = _least(lambda share: self._run(bounds + share * step, still).quiet)
        return bounds + (extra or 0.0) * step

    def least_drift(self, bounds: Floats) -> Floats | None:
        """Algorithm 2, repeated until there is no alarm, and then cut back while there is none."""
        drift = np.zeros_like(self.movable)
        for _ in range(MOST_REPEATS):
            quiet, needed, _ = self._run(bounds, drift, mend=True)
            if quiet and not drift.any():
                return drift
            if quiet:
                # Its first guess blames one sample for all the drift that built up before it.
                share = _least(lambda share: self._run(bounds, share * drift).quiet)  # noqa: B023
                return drift * (1.0 if share is None else share)
            if not np.isfinite(needed).all():
                break
            drift = 1.1 * drift + needed
        return None

    def settled(self, bounds: Floats, drift: Floats, margin: float) -> TradeOff | None:
        """With the margin, in three digits. A zonotope can react to either, so it is run again."""
        for turn in range(MOST_REPEATS):
            noise, steps = (_rounded_up(part * margin * 1.05**turn) for part in (bounds, drift))
            quiet, _, widths = self._run(noise, steps)
            if quiet:
                groups: dict[str, dict[str, float]] = {}
                for (key, name), bound in zip(self.entries, noise.tolist(), strict=True):
                    groups.setdefault(key, {})[name] = bound
                names = zip(self.unknowns.names, steps.tolist(), self.movable, strict=True)
                sizes = (2 * np.nanmedian(widths, axis=0)).tolist()
                return TradeOff(
                    groups,
                    {name: step for name, step, movable in names if movable},
                    dict(zip(self.spec.outputs, sizes, strict=True)),
                )
        return None

    def _run(self, bounds: Floats, drift: Floats, mend: bool = False) -> _Pass:
        """Stops at the first alarm; with `mend`, widens the set to meet it and goes on."""
        unknowns = replace(self.unknowns, drift=drift)
        tracking, extra = Tracking.of(self.spec, unknowns), self.gains @ bounds
        if mend:
            tracking = Tracking.of(self.spec, replace(unknowns, drift=self.movable))
            tracking = replace(tracking, unknowns=unknowns)
        quiet, needed, widths = True, np.zeros_like(drift), list[Floats]()
        # The shortest variation is measured in the unknowns' own scales, not in their units.
        metric = self.movable * unknowns.scales**2
        for run in filter(None, self.runs):
            feasible = FeasibleSet(tracking, run[0][0].k - self.regressors.delay)
            for sample, ready in run:
                strips = self._strips(sample, ready, feasible, extra)
                found = feasible.test(strips)
                if tracking.conditional and found.statistic > 1:
                    feasible.widen(drift)
                    found = feasible.test(strips := self._strips(sample, ready, feasible, extra))
                found = feasible.cut(strips, found)
                if found.statistic > 1:
                    towards, quiet = metric * found.slopes, False
                    change = np.abs(towards * found.gap / (towards @ found.slopes))
                    needed = np.maximum(needed, change)
                    if not (mend and np.isfinite(change).all()):
                        return _Pass(False, needed, np.array(widths))
                    feasible.widen(change)
                widths.append(found.widths)
                feasible.widen(drift * (not tracking.conditional))
        return _Pass(quiet, needed, np.array(widths))

    def _strips(
        self, sample: Sample, ready: Strips, feasible: FeasibleSet, extra: Floats
    ) -> Strips:
        if self.regressors.uses_box:
            ready = strips_at(self.regressors, sample, feasible.box)
        return Strips(ready.targets, ready.slopes, ready.errors + extra)

    def _minimax(self) -> Floats:
        """Each recording has unknowns of its own, as the detector starts afresh on each."""
        from scipy import sparse
        from scipy.optimize import linprog

        start, blocks, parts = self.unknowns, [], []
        for run in filter(None, self.runs):
            targets, slopes, errors = (np.array([s[i] for _, s in run]) for i in range(3))
            sample, output = np.nonzero(np.isfinite(errors))
            slopes = slopes[sample, output]
            residuals = targets[sample, output] - slopes @ start.center
            room = errors[sample, output] + np.abs(slopes) @ (start.radius * start.free)
            blocks.append(slopes * start.radius * ~start.free)
            parts.append((output, residuals, room))
        output, residuals, room = map(np.concatenate, zip(*parts, strict=True))
        # The solver's tolerances are absolute, so rows and bounds are scaled to about 1.
        sizes = [(np.abs(residuals) + room)[output == i].mean() for i in range(len(self.gains))]
        scale = np.array(sizes)[output]
        units = 1 / np.max(self.gains / np.array(sizes)[:, None], axis=0)
        rows = sparse.diags(1 / scale) @ sparse.block_diag(blocks, format="csr")
        noise = sparse.csr_matrix(-self.gains[output] * units / scale[:, None])
        solution = linprog(
            np.r_[np.ones(len(units)), np.zeros(rows.shape[1])],
            A_ub=sparse.vstack([sparse.hstack([noise, sign * rows]) for sign in (1, -1)]),
            b_ub=np.concatenate([(room + sign * residuals) / scale for sign in (1, -1)]),
            bounds=[(0, None)] * len(units) + [(-1, 1)] * rows.shape[1],
        )
        if not solution.success:
            return units
        held = np.abs(solution.lower.marginals + solution.upper.marginals)[len(units) :] > 1e-6
        if edge := dict.fromkeys(start.names[i % len(start.names)] for i in np.flatnonzero(held)):
            self.notes.append(
                f"The best constant fit of {quoted(edge)} is at the end of its range. A wider "
                "'bound' there would allow smaller noise bounds."
            )
        return np.maximum(solution.x[: len(units)], 0) * units

    def _entries(self, regressors: Regressors) -> tuple[list[tuple[str, str]], Floats]:
        """The noises to fit, and how each widens each output's strip.

        A model with states keeps its sensors' bounds, and its process noise takes up the rest.
        """
        spec, readout = self.spec, regressors.sensors.readout
        states, key = getattr(spec.model, "states", ()), "measurement"
        columns = {("process", name): np.abs(readout[:, i]) for i, name in enumerate(states)}
        for i, name in enumerate(spec.outputs):
            if i not in regressors.sensors.rests:
                columns[key if states else "equation", name] = np.eye(len(readout))[i]
        for key, name in list(columns):
            spread = getattr(spec.noise, key).get(name)
            if spread and not spread.size.free_symbols <= spec.parameters.keys():
                self.notes.append(f"noise.{key}.{name} depends on the signals, and is kept.")
                del columns[key, name]
        return list(columns), np.array(list(columns.values())).reshape(-1, len(readout)).T

    def _without_entries(self) -> Spec:
        noise = self.spec.noise
        for key, name in self.entries:
            group = getattr(noise, key)
            spread = group.get(name) or Spread("bound", sp.S.Zero, self.spec.place / "noise")
            noise = replace(noise, **{key: {**group, name: replace(spread, size=sp.S.Zero)}})
        return replace(self.spec, noise=noise)


def _least(is_quiet: Callable[[float], bool]) -> float | None:
    """A small share that is quiet: by factors of 4 from 1, then by halving the last one."""
    loud, quiet = 0.0, 1.0
    while not is_quiet(quiet):
        loud, quiet = quiet, 4 * quiet
        if quiet > 1e12:
            return None
    while not loud:
        if quiet < 1e-3:
            return quiet
        loud, quiet = (0.0, quiet / 4) if is_quiet(quiet / 4) else (quiet / 4, quiet)
    for _ in range(HALVINGS):
        middle = (loud * quiet) ** 0.5
        loud, quiet = (loud, middle) if is_quiet(middle) else (middle, quiet)
    return quiet


def _rounded_up(values: Floats) -> Floats:
    return np.array([float(f"{value * 1.005:.3g}") for value in values])


def _checked(spec: Spec, rows: Floats) -> Floats:
    rows = np.asarray(rows, dtype=float)
    if rows.ndim != 2 or rows.shape[1] != len(spec.signals):
        raise DataError(f"expected a column for each of {spec.signals}, but found {rows.shape}")
    return rows
