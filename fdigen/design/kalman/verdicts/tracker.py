"""`after_alarm: track`, by filtering the past again whenever a mark is made or taken back."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdigen.design.intake import Sample
from fdigen.design.judge import Finding, Memory, OpenEvents, Undecided, Verdict, exceeds, is_tie
from fdigen.design.kalman.tracked_model import CONFIRMED, FADED, REMAINDER
from fdigen.design.kalman.verdicts.marked import Marks, Moment, Trail


class Proposal(NamedTuple):
    """A mark: what it gains beyond its price, that price, its sample, and the size from then on."""

    gain: float
    price: float = 0.0
    when: int = -1
    size: float = 0.0
    # Whether another onset gains as much.
    tied: bool = False


class Tracker(Memory):
    def __init__(self, trail: Trail) -> None:
        self.trail, self.of, self.faults = trail, trail.of, range(len(trail.of.faults))
        self.threshold = self.of.threshold
        # By fault: the sample of a mark that is not reviewed, and what else could explain it.
        self.final: dict[int, int] = {}
        self.rivals: dict[int, list[int]] = {}
        # By fault: its size in its last event, when it was found, and when it was last present.
        self.peaks: dict[int, tuple[float, int, int]] = {}
        self.last_new, self.next_review = 0, math.inf
        self.withdrawn: frozenset[str] = frozenset()

    @property
    def now(self) -> Moment:
        return self.trail.moments[-1]

    def advance(self, sample: Sample) -> None:
        self.trail.advance(sample)
        self.k, self.withdrawn = sample.k, frozenset()

    def decide(self, events: OpenEvents, loudness: float) -> None:
        """`loudness` raises the price of marks while a sensor seems to be turning noisy."""
        self.events, self.loudness, k = events, loudness, self.k
        busy = self.now.present or k >= self.next_review
        if not (busy or exceeds(self.now.onsets.statistic, self.threshold)):
            return
        for fault in self.faults:
            if fault in self.now.present and self._is_over(fault):
                self.final = self.final | {fault: k}
                self.trail.remark({**self.trail.marks, (fault, k): 0.0})
        # What looks like a further fault may be a wrong diagnosis of the last one.
        for fault in self.faults:
            if not (unexplained := max(self._proposals()).gain) > 0:
                break
            self._review(fault, unexplained)
        for _ in self.faults if unexplained > 0 else ():
            if not max(proposals := self._proposals()).gain > 0:
                break
            self.trail.remark(self._accepted(proposals))
            self.last_new = self.next_review = k
        if k >= self.next_review:
            reviewed = [self._review(fault, 0.0) for fault in self.faults]
            self.next_review = k + max(1, (k - self.last_new) // 2) if any(reviewed) else math.inf

    def reported(self, verdict: Verdict) -> Verdict:
        """With the faults that are present. The surest that has a name is `fault`."""
        now, names, statistic = self.now, self.of.faults, self.now.onsets.statistic
        over = exceeds(statistic, self.threshold)
        verdict = replace(verdict, statistic=statistic, conviction=statistic, alarm=over)
        verdict = replace(verdict, unnamed=over, withdrawn=self.withdrawn)
        if not (present := self._to_report()):
            return verdict
        misfits = self.of.misfit(now.sizes, 1 / np.maximum(now.variances, 1e-300))
        possible = [f for f in present if not exceeds(misfits[f], self.of.bank.margin)]
        clear = [fault for fault in possible if not self.rivals.get(fault)]
        found = {
            f: Finding(self._sureness(f), now.present[f], math.sqrt(now.variances[f]))
            for f in present
        }
        leader = max(clear or found, key=lambda fault: found[fault].sureness)
        suspects = {*found, *(rival for fault in found for rival in self.rivals.get(fault, ()))}
        return replace(
            verdict,
            alarm=True,
            statistic=max(statistic, *(finding.sureness for finding in found.values())),
            fault=names[leader] if clear else None,
            faults=tuple(names[fault] for fault in clear),
            candidates=tuple(names[fault] for fault in sorted(suspects)),
            leader=names[leader],
            onset=found[leader].onset,
            magnitude=float(now.sizes[leader]),
            magnitude_std=found[leader].magnitude_std,
            magnitudes={names[fault]: float(now.sizes[fault]) for fault in clear},
            findings={names[fault]: found[fault] for fault in clear},
            unnamed=over or len(clear) < len(found),
        )

    def _to_report(self) -> list[int]:
        """The faults that are present, but for what is left of one that has all but ended."""
        bank, now, reported = self.of.bank, self.now, []
        self.peaks = {
            fault: entry
            for fault, entry in self.peaks.items()
            if fault in now.present or self.k <= entry[-1] + bank.memory
        }
        for fault in sorted(now.present):
            name, (peak, found, last) = self.of.faults[fault], self.peaks.get(fault, (0.0, 0, -2))
            if name not in bank.commands and self.events.length(name) > bank.memory / 2:
                peak = abs(self.events.diagnosis(name).magnitude)
            found = found if self.k <= last + 1 else self.k
            self.peaks = self.peaks | {fault: (peak, found, self.k)}
            if peak and not exceeds(abs(now.sizes[fault]), REMAINDER * peak):
                continue
            needed = self.threshold * (1 if self.k < found + bank.window else CONFIRMED)
            if not self.of.panel.spec.detector.limits or exceeds(self._sureness(fault), needed):
                reported.append(fault)
        return reported

    def _sureness(self, fault: int) -> float:
        now = self.now
        if self.of.faults[fault] in self.of.bank.commands:  # it may be stuck at zero
            return self.threshold * (2 - 1 / (self.k - now.present[fault] + 3))
        variance = now.variances[fault] * self.of.limits[fault]
        return float(now.sizes[fault] ** 2 / variance) if variance > 0 else 0.0

    def _is_over(self, fault: int) -> bool:
        shape = np.abs(self.of.bank.shapes[:, fault])
        life = max(np.flatnonzero(shape > FADED * shape.max()), default=-1) + 1
        expired = life <= min(self.k - self.now.present[fault], max(1, 3 * len(shape) // 4))
        if expired and not self.rivals.get(fault):
            return True
        void = not exceeds(self._sureness(fault), self.threshold / 2)
        return bool(expired or void) and self.trail.last_mark(fault) < 0

    def _weighed(self, fault: int, row: int) -> Proposal:
        """A beginning or a change costs the limit, and an end, whose size is known, half of it."""
        now, onsets, tests = self.now, self.now.onsets, self.now.onsets.tests
        nearest = max(tests, key=lambda test: tests[test] / self.of.panel.limits[test])
        price = self.threshold * self.of.panel.limits[nearest] * self.loudness
        when = int(onsets.onsets[row])
        _, change, energy = (part[row, fault] for part in onsets.fits)
        if not energy:
            return Proposal(-math.inf, price)
        if fault not in now.present:
            return Proposal(onsets.evidence[row, fault] - price, price, when, change)
        scores, information = onsets.scores[row], onsets.information[row]
        # The filter's estimate has followed part of the change already.
        followed = onsets.effects[row, fault - len(self.faults)]
        rest, gain = 1 + followed[fault], scores[fault] ** 2 / energy
        size = now.sizes[fault] + rest * scores[fault] / energy
        ending, left = gain, size
        for command, name in enumerate(self.of.bank.commands, len(self.faults)):
            if name == self.of.faults[fault]:  # an actuator that comes free follows its command
                cross = information[command, fault]
                ending = (scores[fault] + cross) ** 2 / energy
                ending -= information[command, command] + 2 * scores[command]
                left += rest * cross / energy - followed[command]
        ending -= left**2 / (now.variances[fault] + rest**2 / energy)
        if ending + price / 2 > gain:
            return Proposal(ending - price / 2, price / 2, when, 0.0)
        return Proposal(gain - price, price, when, size)

    def _proposals(self) -> list[Proposal]:
        """Each fault's best mark."""
        onsets, proposals = self.now.onsets.onsets, []
        for fault in self.faults:
            first = max(self.trail.earliest, self.trail.last_mark(fault) + 1)
            rows = np.flatnonzero((onsets >= first) & (onsets <= self.k - self.of.bank.min_age))
            if fault not in self.now.present:
                rows = rows[np.argsort(self.now.onsets.evidence[rows, fault])[-2:]]
            none = Proposal(-math.inf)
            *_, second, best = sorted(
                [none, none, *(self._weighed(fault, int(row)) for row in rows)]
            )
            proposals.append(best._replace(tied=_are_tied(best, second)))
        return proposals

    def _accepted(self, proposals: list[Proposal]) -> Marks:
        best = max(proposals)
        fault, events, spec = proposals.index(best), self.events, self.of.panel.spec
        if best.tied or sum(_are_tied(best, other) for other in proposals) > 1:
            raise Undecided
        if fault not in self.now.present:
            margin = self.of.margin(fault, best.gain + best.price)
            close = [f for f in self.faults if not exceeds(best.gain - proposals[f].gain, margin)]
            self.rivals = self.rivals | {fault: [other for other in close if other != fault]}
            # The energy test may have seen this fault first, and taken it for an arbitrary one.
            starts = {n: events.start(n) for n, f in spec.faults.items() if f.profile is None}
            self.withdrawn |= {n for n, k in starts.items() if k is not None and k >= best.when}
        return {**self.trail.marks, (fault, best.when): best.size}

    def _review(self, fault: int, unexplained: float) -> bool:
        """Takes a fault's last mark out, and puts in what best explains the same data."""
        when, marks = self.trail.last_mark(fault), self.trail.marks
        if when <= self.final.get(fault, -1):
            return False
        moments = self.trail.moments
        self.trail.remark({key: size for key, size in marks.items() if key != (fault, when)})
        proposals = self._proposals()
        best, own = max(proposals), proposals[fault]
        as_it_was = self._weighed(fault, list(self.now.onsets.onsets).index(when)).gain
        if unexplained > 0 and best.gain <= as_it_was + unexplained:
            self.trail.marks, self.trail.moments = marks, moments
            self.trail.remark(marks)
            return True
        needed = own.gain > -own.price / 2
        if fault not in self.now.present and not (needed and own is best):
            self.withdrawn |= {self.of.faults[fault]}
        if needed or best.gain > 0:
            self.trail.remark(self._accepted(proposals))
            self.last_new = self.last_new if own is best else self.k
        return True


def _are_tied(a: Proposal, b: Proposal) -> bool:
    return math.isfinite(a.gain) and is_tie(a.gain + a.price, b.gain + a.price)
