"""Chooses an observer's gains by the smallest faults that they are sure to detect.

The smallest error set can be a blind detector, so the inequalities only propose.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdigen.design.observers import lmi
from fdigen.design.observers.decoupling import Frame
from fdigen.design.observers.gauge import telling_direction
from fdigen.design.operation.shapes import fault_shapes
from fdigen.scalar.matrix import Floats

WINDOW = 20
TRUSTS = (1.0, 0.2, 5.0)
LONGEST_HORIZON = 400
SWITCHED_HISTORIES = 8
# The search that follows the inequalities is for small problems.
MOST_SEARCHED = 40
POPULATION, ELITE = 32, 8
# Generations times the horizon, which is what the search's time goes by.
EFFORT = 1200
# A fault that does not show at some operating point counts as this large.
UNSEEN = 1e30


@dataclass(frozen=True)
class Choice:
    """`score` is the mean logarithm of the sizes, which no fault's unit can sway."""

    frame: Frame
    gains: Floats
    certificate: Floats
    score: float


@dataclass(frozen=True)
class Judge:
    """Scores batches of gains on sets without order reduction, or on variances."""

    frame: Frame
    bounded: bool
    horizon: int

    @cached_property
    def histories(self) -> Floats:
        """Operating points, latest first: each one held, and then switched at random."""
        count = len(self.frame.polytope.points)
        held = np.repeat(np.arange(count)[:, None], self.horizon + 1, axis=1)
        shape = (SWITCHED_HISTORIES * (count > 1), self.horizon + 1)
        return np.vstack([held, np.random.default_rng(0).integers(count, size=shape)])

    @cached_property
    def mixtures(self) -> Floats:
        """From impulse responses to what is scored: each fault's first step, and later ages."""
        spec = self.frame.polytope.model.plant.spec
        shapes = fault_shapes(spec, WINDOW)
        ages = (1, 4, WINDOW - 1)
        mixtures = np.zeros((len(spec.faults), 1 + len(ages), self.horizon + 1))
        for i, (fault, delay) in enumerate(
            zip(spec.faults.values(), self.frame.delays, strict=True)
        ):
            mixtures[i, :, min(delay or 0, self.horizon)] = 1.0
            for row, age in enumerate(ages, 1) if fault.profile is not None else ():
                mixtures[i, row] = np.pad(shapes[age::-1, i], (0, self.horizon - age))
        return mixtures

    def __call__(self, batch: Floats) -> Floats:
        system, histories = self.frame.system(), self.histories.astype(int)
        transitions, drives = system.closed(batch)
        radii = lmi.spectral_radii(self.frame.vertices - batch @ system.C).max(axis=1)
        stable = radii < 1
        if not stable.all():
            scores = np.full(len(batch), np.inf)
            scores[stable] = self(batch[stable]) if stable.any() else []
            return scores
        seen = np.broadcast_to(system.C, (len(batch), len(histories), *system.C.shape))
        direct = system.F[histories[:, 0]]
        responses = [np.broadcast_to(direct, (len(batch), *direct.shape))]
        for points in histories.T[1:]:
            responses.append(seen @ drives[:, points])
            seen = seen @ transitions[:, points]
        # Axes: gains, history, residual, driver, lag.
        stacked = np.stack(responses, axis=-1)
        noise = stacked[..., system.faults :, :].reshape(*stacked.shape[:3], -1)
        noise = np.concatenate([noise, np.zeros((*noise.shape[:3], 1))], axis=-1)[:, :, None, None]
        visible = [i for i, delay in enumerate(self.frame.delays) if delay is not None]
        mixtures = self.mixtures[visible]
        mixtures = mixtures[:, :1] if np.all(mixtures == mixtures[:, :1]) else mixtures
        shifts = np.einsum("bhrfl,fal->bhfar", stacked[..., visible, :], mixtures)
        directions = telling_direction(noise, shifts, 4 if self.bounded else 0)
        along = (directions[..., None, :] @ noise)[..., 0, :]
        reach = np.linalg.norm(along, 1 if self.bounded else 2, axis=-1)
        shown = np.abs((directions * shifts).sum(axis=-1))
        sizes = np.divide(reach, shown, out=np.full_like(shown, UNSEEN), where=shown > 0)
        logs = np.log(np.clip(sizes, 1 / UNSEEN, UNSEEN)).max(axis=1)
        merits = (logs[..., 0] + logs.min(axis=-1)) / 2
        # What lies past the horizon, as a geometric tail.
        return merits.sum(axis=1) / max(len(visible), 1) - np.log1p(-(radii**self.horizon))


def proposed(frame: Frame, bounded: bool) -> Choice | None:
    """The best of the gains that the inequalities give, or None if they give none."""
    found = [
        Choice(frame, gains, P, float(_judge(frame, gains, bounded)(gains[None])[0]))
        for gains, P in lmi.quiet_gains(frame.vertices, frame.system(), TRUSTS)
        if holds_between_vertices(frame, gains, P)
    ]
    # Scores that differ by rounding must not decide.
    return min(found, key=lambda choice: round(choice.score, 3), default=None)


def polished(choice: Choice, bounded: bool) -> Choice:
    """A seeded cross-entropy search from the proposal. It stands only with a new certificate."""
    frame, best = choice.frame, choice.gains
    judge = _judge(frame, best, bounded)
    if best.size > MOST_SEARCHED or judge.horizon > LONGEST_HORIZON // 4:
        return choice
    random, mean, score = np.random.default_rng(0), best, choice.score
    spread = np.full(best.shape, 0.15 * max(np.abs(best).max(), 0.05))
    for _ in range(EFFORT // judge.horizon):
        batch = mean + spread * random.standard_normal((POPULATION, *best.shape))
        scores = judge(batch)
        order = np.argsort(scores, kind="stable")[:ELITE]
        if scores[order[0]] < score - 1e-4:
            best, score = batch[order[0]], scores[order[0]]
        if np.isinf(scores[order[-1]]):
            mean, spread = best, spread / 2
            continue
        spread = 0.7 * spread + 0.3 * np.sqrt(((batch[order] - mean) ** 2).mean(axis=0))
        mean = batch[order].mean(axis=0)
    for share in (1.0, 0.5) if best is not choice.gains else ():
        gains = share * best + (1 - share) * choice.gains
        P = lmi.certificate(frame.vertices - gains @ frame.readout)
        if P is not None and holds_between_vertices(frame, gains, P):
            score = float(_judge(frame, gains, bounded)(gains[None])[0])
            if score < choice.score:
                return Choice(frame, gains, P, score)
    return choice


def holds_between_vertices(frame: Frame, gains: Floats, P: Floats) -> bool:
    """Tries the certificate on the model's own matrices, which a box of few axes only nears."""
    everywhere = frame.system(range(len(frame.polytope.weights)))
    return lmi.certifies(P, everywhere.closed(gains)[0])


def settling(radius: float, share: float) -> int:
    """The samples in which a mode shrinks to this share."""
    return int(np.log(share) / np.log(np.clip(radius, 0.1, 1 - 1e-12))) + 1


def _judge(frame: Frame, gains: Floats, bounded: bool) -> Judge:
    radius = lmi.spectral_radii(frame.vertices - gains @ frame.readout).max()
    return Judge(frame, bounded, int(np.clip(settling(radius, 0.01), WINDOW, LONGEST_HORIZON)))
