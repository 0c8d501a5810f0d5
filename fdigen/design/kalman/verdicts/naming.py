"""How a bank names a fault, from the onsets in its window and from those that it keeps past it."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fdigen.design.intake import Sample
from fdigen.design.judge import SIZES, TIE, Memory, Undecided, Verdict, exceeds, is_tie
from fdigen.design.kalman.filter import FilterStep
from fdigen.design.kalman.panel import LASTING_LEVEL
from fdigen.design.kalman.verdicts.onsets import Hypotheses, Onsets
from fdigen.scalar.matrix import Floats

# Sizes are mostly rounding where the other faults multiply a size's variance by this much.
ENTANGLED = 1e5


class Naming(Memory):
    remaining: int
    # By onset: the best statistic just before it.
    explained: dict[int, float]

    def __init__(self, of: Hypotheses, states: int) -> None:
        self.of, self.onsets = of, Onsets.none(of, states)
        self.level = max(LASTING_LEVEL, of.threshold / 3, 2 * LASTING_LEVEL - of.threshold)
        self._give_up()

    def advance(self, step: FilterStep, sample: Sample) -> float:
        """Returns the statistic."""
        self.onsets = self.onsets.after(step, sample, self.kept.values())
        statistic, bank = self.onsets.statistic, self.of.bank
        loud = bank.onset is None and exceeds(statistic, self.level)
        self.remaining = bank.window if loud else self.remaining - 1
        if self.remaining <= 0:
            self._give_up()
            return statistic
        if loud:
            self._offer(step.k - bank.window + 1)
        best = max(*self.onsets.tests.values(), self._kept_evidence())
        recent = {onset: v for onset, v in self.explained.items() if onset > step.k - bank.window}
        self.explained = recent | {step.k + 1: best}
        return statistic

    def diagnosed(self, verdict: Verdict) -> Verdict:
        table = self._table()
        allowed = np.broadcast_to(self.onsets.tested[:, None], table.shape)
        if self._still_explains(np.where(allowed, table, -np.inf).max(axis=1)):
            allowed = allowed | self._kept_cells()
        table = np.where(allowed, table, -np.inf)
        verdict = (self._by_minmax if self.of.bank.joint else self._by_lead)(verdict, table)
        if verdict.onset in self.doubtful:
            return replace(verdict, unsure=verdict.unsure | {"onset", *SIZES})
        return verdict

    @property
    def lasting_gain(self) -> float:
        """How much of the window's energy the kept onsets explain."""
        before = self.explained.get(self.onsets.k - self.of.bank.window + 1, 0.0)
        return self._kept_evidence() - before

    def _give_up(self) -> None:
        self.remaining, self.proven = 0, False
        # The onset of each hypothesis, and those of them that another onset ties with.
        self.kept: dict[int, int] = {}
        self.doubtful: frozenset[int] = frozenset()
        self.explained = {}

    def _table(self) -> Floats:
        return self.onsets.joint()[:, None] if self.of.bank.joint else self.onsets.evidence

    def _kept_cells(self) -> NDArray[np.bool_]:
        columns = range(1 if self.of.bank.joint else len(self.of.faults))
        return np.asarray(self.onsets.onsets[:, None] == [self.kept.get(i, -1) for i in columns])

    def _kept_evidence(self) -> float:
        return float(self._table()[self._kept_cells()].max(initial=0.0)) if self.kept else 0.0

    def _offer(self, leaving: int) -> None:
        """The onset that leaves the window replaces those that explain less."""
        table = self._table()
        held = np.where(self._kept_cells(), table, 0.0).sum(axis=0)
        for i, offered in enumerate(table[self.onsets.onsets == leaving].ravel()):
            if not exceeds(offered, self.level * self.of.limits[i]):
                continue
            if is_tie(offered, held[i]):
                self.doubtful |= {self.kept[i]}
            elif offered > held[i]:
                self.kept = self.kept | {i: leaving}

    def _still_explains(self, by_onset: Floats) -> bool:
        """Whether the kept onsets account for the window's best, which is otherwise a new fault."""
        kept, best = self._kept_evidence(), by_onset.max()
        if not kept > 0:
            return False
        price = self.of.threshold * self.of.limits[0]
        answers = {
            exceeds(
                2 * gained + price if self.proven else 1.25 * gained + self.of.bank.margin, best
            )
            for onset in self.onsets.onsets[by_onset >= best - TIE * abs(best)]
            for gained in [kept - self.explained.get(onset, 0.0)]
        }
        if len(answers) > 1:
            raise Undecided
        if answers == {False}:
            self._give_up()
        self.proven = answers == {True}
        return self.proven

    def _by_lead(self, verdict: Verdict, table: Floats) -> Verdict:
        of, onsets, evidence = self.of, self.onsets, table.max(axis=0)
        leader, best = int(evidence.argmax()), evidence.max()
        row, name, margin = table[:, leader].argmax(), of.faults[leader], of.margin(leader, best)
        close = [
            n for n, e in zip(of.faults, evidence, strict=True) if not exceeds(best - e, margin)
        ]
        _, sizes, energies = (part[row] for part in onsets.fits)
        named = set(close) == {name}
        if np.isfinite(of.ranges).any():
            # Neither at an impossible size, nor because the likeliest fault would need one.
            named = named and not exceeds(of.misfit(sizes, energies)[leader], margin)
            named = named and exceeds(best, max(onsets.tests.values()) / 2)
        onset = int(onsets.onsets[row])
        grown = onsets.k - onset + 1.0 if leader >= len(of.bank.profiles) else 1.0
        size = float(sizes[leader] * grown)
        unsure = _if_tied(evidence, "leader", "onset", *SIZES)
        if unsure and len(set(of.limits[np.isclose(evidence, best, TIE, 0)])) > 1:
            raise Undecided
        return replace(
            verdict,
            fault=name if named else None,
            faults=(name,) * named,
            candidates=tuple(dict.fromkeys(close)),
            leader=name,
            onset=onset,
            magnitude=size,
            magnitude_std=float(grown * energies[leader] ** -0.5) if energies[leader] else math.nan,
            magnitudes={name: size} if named else {},
            conviction=float(best / of.limits[leader]),
            unsure=unsure | _if_tied(table[:, leader], "onset", *SIZES),
        )

    def _by_minmax(self, verdict: Verdict, table: Floats) -> Verdict:
        of, onsets, names = self.of, self.onsets, self.of.faults
        row, best, allowed = int(table.argmax()), table.max(), np.isfinite(table[:, 0])
        without = np.array([onsets.joint(i)[allowed].max() for i in range(len(names))])
        leader, margin = int(without.argmin()), of.margin(0, best)
        root = of.bank.weights(onsets.information[[row]])[0]
        sizes, variances = root.T @ root @ onsets.scores[row], np.sum(root**2, axis=0)
        entangled = np.max(variances * np.diag(onsets.information[row])) > ENTANGLED
        needed = [len(names) == 1 or exceeds(best - rest, margin) for rest in without]
        named = [name for name, flag in zip(names, needed, strict=True) if flag]
        unsure = _if_tied(table[:, 0], "onset", *SIZES) | (SIZES if entangled else frozenset())
        if named and np.isfinite(of.ranges).any():
            if unsure:
                raise Undecided
            misfits = of.misfit(sizes, 1 / np.where(variances > 0, variances, np.inf))
            named = [] if exceeds(misfits.max(), margin) else named
        return replace(
            verdict,
            fault=names[leader] if named else None,
            faults=tuple(named),
            candidates=tuple(named or names),
            leader=names[leader],
            onset=int(onsets.onsets[row]),
            magnitude=float(sizes[leader]) if variances[leader] else math.nan,
            magnitude_std=math.sqrt(variances[leader]) or math.nan,
            magnitudes={name: float(sizes[names.index(name)]) for name in named},
            conviction=float(best / of.limits[0]),
            unsure=unsure | _if_tied(-without, "leader", *SIZES, *["fault"] * bool(named)),
        )


def _if_tied(values: Floats, *fields: str) -> frozenset[str]:
    """The fields, if more than one of the values could be the largest."""
    return frozenset(fields if len(values) > 1 and is_tie(*np.sort(values)[-2:]) else ())
