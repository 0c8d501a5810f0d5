"""The filters and the bank under marks, each of which sets a fault's size from a sample on."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from fdigen.design.intake import Sample
from fdigen.design.judge import Memory, Undecided
from fdigen.design.kalman.filter import Belief, first_belief
from fdigen.design.kalman.tracked_model import Switches, distrust, with_fault_states
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.kalman.verdicts.filters import Energies, Filtered
from fdigen.design.kalman.verdicts.onsets import Hypotheses, Onsets
from fdigen.scalar.matrix import Floats

# By fault and sample.
Marks = Mapping[tuple[int, int], float]
# The verdicts end once so many samples have been filtered again, or the build would be slow.
MOST_REFILTERED = 900


class Moment(NamedTuple):
    """After a sample. `present` has the onsets of the faults that are, by their index."""

    filters: list[Filtered]
    beliefs: list[Belief]
    energies: Energies | None
    onsets: Onsets
    present: dict[int, int]

    @property
    def sizes(self) -> Floats:
        return self.beliefs[0].x[-len(self.onsets.of.faults) :]

    @property
    def variances(self) -> Floats:
        return np.asarray(np.sum(self.beliefs[0].factor[-len(self.sizes) :] ** 2, axis=1))


class Trail(Memory):
    """A moment for each sample that can be filtered again. A second filter feeds `energies`."""

    def __init__(
        self, of: Hypotheses, blinds: list[UnknownInputs], energies: Energies | None, first: Sample
    ) -> None:
        plain, count = blinds[0].model, len(of.faults)
        model, (x, _, factor, _, unlocated) = (
            with_fault_states(plain, of.faults),
            first_belief(plain, first),
        )
        x, factor = np.append(x, np.zeros(count)), block_diag(factor, np.zeros((count, count)))
        beliefs = [Belief(x, x, factor, np.zeros((len(x), 0)), unlocated)] * len(blinds)
        self.of, self.blinds = of, [UnknownInputs(model, blind.names, plain) for blind in blinds]
        self.moments = [Moment([], beliefs, energies, Onsets.none(of, len(x)), {})]
        self.marks: Marks = {}
        self.first, self.k, self.refiltered = first.k, first.k, 0

    @property
    def earliest(self) -> int:
        """The first sample at which a mark can be made or taken back."""
        return max(self.first + 2, self.k - self.of.bank.memory + 1)

    def last_mark(self, fault: int) -> int:
        return max((k for f, k in self.marks if f == fault and k >= self.earliest), default=-1)

    def advance(self, sample: Sample) -> None:
        self.k = sample.k
        self.moments = [
            *self.moments[-self.of.bank.memory - 1 :],
            self._after(self.moments[-1], sample),
        ]

    def remark(self, marks: Marks) -> None:
        """A mark acts through the prediction that is made at the sample before it."""
        changed = min((k for (_, k), _ in marks.items() ^ self.marks.items()), default=self.k + 2)
        kept = len(self.moments) - (self.k + 2 - changed)
        self.marks, self.refiltered = marks, self.refiltered + len(self.moments) - kept
        if self.refiltered > MOST_REFILTERED:
            raise Undecided
        # Nothing goes back to before the first sample, so that onset is then lost.
        moments = [m._replace(onsets=m.onsets.without(self.first)) for m in self.moments[:kept]]
        for old in self.moments[kept:]:
            moments.append(self._after(moments[-1], old.filters[0].sample))
        self.moments = moments

    def _after(self, before: Moment, sample: Sample) -> Moment:
        bank, k, present = self.of.bank, sample.k, dict(before.present)
        values = sample.values | dict.fromkeys(map(distrust, self.of.panel.noisy), 0.0)
        shapes = {f: float(bank.shape_at(k - onset)[f]) for f, onset in before.present.items()}
        for fault, name in enumerate(self.of.faults):
            size = self.marks.get((fault, k + 1))
            settings = shapes.get(fault, 0.0), float(size is None), size or 0.0
            values |= zip(Switches.of(name), settings, strict=True)
            if size:
                present.setdefault(fault, k + 1)
            elif size is not None:
                present.pop(fault, None)
        sample = sample._replace(values=values)
        pairs = zip(self.blinds, before.beliefs, strict=True)
        filters = [Filtered.of(blind, belief, sample) for blind, belief in pairs]
        onsets = before.onsets.after(filters[0].step, sample, followed=shapes)
        energies = before.energies and before.energies.after(filters[-1].energy)
        return Moment(filters, [one.belief for one in filters], energies, onsets, present)
