"""A GLR bank's sums for all onsets at once, and the statistics that they give."""

import numpy as np

from fdigen.kernels.kalman.lanes import Lanes
from fdigen.kernels.kalman.lasting import Lasting
from fdigen.kernels.kalman.marks import Presence
from fdigen.kernels.part import Counts
from fdigen.kernels.verdict import NEGLIGIBLE
from fdigen.scalar.matrix import Floats


class LaneSums:
    """A fault that is in `presence` has its present profile at every onset."""

    def __init__(self, lanes: Lanes, presence: Presence | None) -> None:
        self.lanes, self.presence, self.of = lanes, presence, lanes.hypotheses
        lanes.advance, lanes.score_jointly = self.advance, self.score_jointly

    def advance(self, newest: int, oldest: int, youngest: int) -> float:
        lanes, of, source = self.lanes, self.of, self.lanes.filter
        shapes = shapes_at(lanes, np.where(lanes.onsets < 0, 0, lanes.intake.sample - lanes.onsets))
        if self.presence:
            followed = np.flatnonzero(self.presence.present)
            shapes[followed] = self.presence.shape[followed, None]
        moved = np.tensordot(source.system[:, : source.states], lanes.effects, 1)
        moved += source.system[:, source.states + of.places, None] * shapes
        lanes.effects, signatures = moved[: source.states], moved[source.states :]
        lanes.scores += np.tensordot(source.whitened, signatures, 1)
        lanes.information += (signatures[:, of.pairs[:, 0]] * signatures[:, of.pairs[:, 1]]).sum(0)

        table = self._jointly(-1)[None] if of.joint else self._singly()
        table = np.where(self._tested(oldest, youngest), np.maximum(table, 0.0), 0.0)
        # A ramp comes later than its step, and takes its place.
        rows = dict(zip(of.tests.tolist(), table, strict=False))
        tests, table = list(rows), np.array(list(rows.values()))
        lanes.limits.tests[tests] = table.max(axis=1)
        lanes.by_lane = np.max(table / lanes.limits.multiples[tests, None], axis=0)
        return float(lanes.by_lane.max())

    def score_jointly(self, left_out: int, oldest: int, youngest: int) -> float:
        self.lanes.by_lane = np.where(self._tested(oldest, youngest), self._jointly(left_out), 0.0)
        return float(self.lanes.by_lane.max())

    def _tested(self, oldest: int, youngest: int) -> Counts:
        return (oldest <= self.lanes.onsets) & (self.lanes.onsets <= youngest)  # type: ignore[return-value]

    def _singly(self) -> Floats:
        """By hypothesis and lane."""
        lanes, of = self.lanes, self.of
        scores, energies = lanes.scores[: of.count].copy(), lanes.information[of.diagonal]
        known = np.zeros_like(scores)
        for fault, (command, own, cross) in enumerate(() if of.commands is None else of.commands):
            if command >= 0:
                known[fault] = 2 * lanes.scores[command] - lanes.information[own]
                scores[fault] -= lanes.information[cross]
        return known + scores**2 / np.where(energies > NEGLIGIBLE, energies, np.inf)

    def _jointly(self, left_out: int) -> Floats:
        lanes, (i, j) = self.lanes, self.of.pairs.T
        information = np.zeros((lanes.lanes, self.of.count, self.of.count))
        information[:, i, j] = information[:, j, i] = lanes.information.T
        others = [fault for fault in range(self.of.count) if fault != left_out]
        weights = lanes.design.bank.weights(information[:, others][:, :, others])
        return np.asarray(np.sum(np.einsum("aij,ja->ai", weights, lanes.scores[others]) ** 2, 1))


def shapes_at(lanes: Lanes, ages: Counts) -> Floats:
    """Each column's profile at each of these ages."""
    bank, intake = lanes.design.bank, lanes.intake
    profiles = bank.shapes[np.minimum(ages, bank.memory - 1)]
    for row in np.flatnonzero(ages >= bank.memory) if bank.ages_matter else ():
        profiles[row] = bank.shape_at(ages[row])
    inputs = (intake.signals[intake.slot(intake.design.index(u))] for u in bank.commands.values())
    commands = [np.full(len(ages), -value) for value in inputs]
    return np.vstack([*profiles.T, *[ages + 1.0] * len(bank.drifting), *commands])


def supply_lasting(lasting: Lasting) -> None:
    def take_shapes() -> None:
        ages = lasting.lanes.intake.sample - lasting.onsets[lasting.owners]
        lasting.shapes = np.diag(shapes_at(lasting.lanes, ages))

    lasting.take_shapes = take_shapes


def supply_presence(presence: Presence, lanes: Lanes) -> None:
    def evaluate_profiles() -> None:
        ages = (lanes.intake.sample - presence.onset_of_present) * presence.present
        presence.shape = np.diag(shapes_at(lanes, ages)[: presence.faults]) * presence.present

    presence.evaluate_profiles = evaluate_profiles
