"""The GLR bank's statistic and diagnosis, onset by onset."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.filter import FilterStep
from fdigen.design.verdicts import SIZES, Verdict, exceeds, is_tie
from fdigen.scalar.matrix import Floats

# Sizes are mostly rounding where the other faults multiply a size's variance by this much.
ENTANGLED = 1e5


@dataclass(frozen=True)
class Onsets:
    """The paper's Γ, d and C after the sample `k`. The first axis is the candidate onset."""

    bank: Bank
    k: int
    onsets: NDArray[np.int_]
    effects: Floats
    scores: Floats
    information: Floats

    @classmethod
    def none(cls, bank: Bank, states: int) -> "Onsets":
        count = len(bank.profiles)
        shapes = (states, count), (count,), (count, count)
        return cls(bank, -1, np.empty(0, dtype=int), *(np.empty((0, *s)) for s in shapes))

    def after(self, step: FilterStep) -> "Onsets":
        bank, system = self.bank, step.system
        onsets, sums = self.onsets, [self.effects, self.scores, self.information]
        if bank.onset is None or (not len(onsets) and step.k >= bank.onset):
            kept = step.k - onsets < bank.memory
            onsets = np.append(onsets[kept], step.k if bank.onset is None else bank.onset)
            sums = [np.concatenate([old[kept], np.zeros((1, *old.shape[1:]))]) for old in sums]
        if not len(onsets):
            return self
        effects, scores, information = sums
        ages = step.k - onsets
        shapes = (bank.shapes[ages] if bank.onset is None else bank.shape_at(ages[0])[None])[
            :, None
        ]
        signatures = system.readout @ effects + system.direct * shapes
        return Onsets(
            bank,
            step.k,
            onsets,
            system.transition @ effects + system.forcing * shapes,
            scores + step.whitened @ signatures,
            information + signatures.transpose(0, 2, 1) @ signatures,
        )

    @cached_property
    def tested(self) -> NDArray[np.bool_]:
        ages, bank = self.k - self.onsets, self.bank
        return (ages >= bank.min_age) & ((ages < bank.window) | (bank.onset is not None))

    @cached_property
    def parts(self) -> Floats:
        """By onset and fault: its statistic alone, or under minmax beyond the faults before it."""
        return self._parts(list(range(len(self.bank.profiles))))

    @property
    def statistic(self) -> float:
        return float((self.parts.sum(axis=1) if self.bank.joint else self.parts).max(initial=0.0))

    def diagnosed(self, verdict: Verdict) -> Verdict:
        return self._by_minmax(verdict) if self.bank.joint else self._by_lead(verdict)

    def _parts(self, faults: list[int]) -> Floats:
        weights = self.bank.weights(self.information[:, faults][:, :, faults])
        normal = np.einsum("aij,aj->ai", weights, self.scores[:, faults])
        return np.asarray(normal**2 * self.tested[:, None])

    def _by_lead(self, verdict: Verdict) -> Verdict:
        names, evidence = list(self.bank.profiles), self.parts.max(axis=0)
        leader, lane = int(evidence.argmax()), int(self.parts[:, evidence.argmax()].argmax())
        rivals = [
            name
            for i, name in enumerate(names)
            if i != leader and not exceeds(evidence[leader] - evidence[i], self.bank.margin)
        ]
        energy, name = self.information[lane, leader, leader], names[leader]
        size = float(self.scores[lane, leader] / energy)
        return replace(
            verdict,
            fault=None if rivals else name,
            faults=() if rivals else (name,),
            candidates=(name, *rivals),
            leader=name,
            onset=int(self.onsets[lane]),
            magnitude=size,
            magnitude_std=float(energy**-0.5),
            magnitudes={} if rivals else {name: size},
            unsure=_if_tied(evidence, "leader", "onset", *SIZES)
            | _if_tied(self.parts[:, leader], "onset", *SIZES),
        )

    def _by_minmax(self, verdict: Verdict) -> Verdict:
        names, joint = list(self.bank.profiles), self.parts.sum(axis=1)
        lane, everyone = int(joint.argmax()), range(len(names))
        without = np.array(
            [self._parts([j for j in everyone if j != i]).sum(axis=1).max() for i in everyone]
        )
        leader = int(without.argmin())
        needed = [len(names) == 1 or exceeds(joint[lane] - s, self.bank.margin) for s in without]
        named = [name for name, flag in zip(names, needed, strict=True) if flag]
        root = self.bank.weights(self.information[[lane]])[0]
        sizes, variances = root.T @ root @ self.scores[lane], np.sum(root**2, axis=0)
        entangled = np.max(variances * np.diag(self.information[lane])) > ENTANGLED
        known = variances[leader] > 0
        return replace(
            verdict,
            fault=names[leader] if named else None,
            faults=tuple(named),
            candidates=tuple(sorted(named or names, key=lambda name: name != names[leader])),
            leader=names[leader],
            onset=int(self.onsets[lane]),
            magnitude=float(sizes[leader]) if known else math.nan,
            magnitude_std=math.sqrt(variances[leader]) if known else math.nan,
            magnitudes={name: float(sizes[names.index(name)]) for name in named},
            unsure=_if_tied(-without, "leader", *SIZES, *["fault"] * bool(named))
            | _if_tied(joint, "onset", *SIZES)
            | (SIZES if entangled else frozenset()),
        )


def _if_tied(values: Floats, *fields: str) -> frozenset[str]:
    """The fields, if more than one of the values could be the largest."""
    return frozenset(fields if len(values) > 1 and is_tie(*np.sort(values)[-2:]) else ())
