"""Kernels called as plain Python, with no spec and no compiler."""

import math

import pytest

from fdigen.kernels.events import Episodes
from fdigen.kernels.kalman import panel
from fdigen.kernels.kalman.panel import DISPUTES, JOINS, OVERRULES, SILENT, YIELDS, Panel
from fdigen.kernels.verdict import NOT_TESTED, NUMERICAL, Verdict


def new_verdict():
    verdict = Verdict(faults=2)
    verdict.threshold, verdict.started = 10.0, True
    verdict.clear()
    return verdict


def test_a_breakdown_asks_for_a_new_start():
    verdict = new_verdict()
    verdict.record(12.0, True)
    assert verdict.passes and verdict.started and not verdict.status
    verdict.record(math.nan, True)
    assert not verdict.passes and not verdict.started
    assert verdict.status == NUMERICAL | NOT_TESTED


def test_an_event_outlasts_flicker_and_ends_sooner_in_a_deep_calm():
    verdict = new_verdict()
    events = Episodes(verdict=verdict, window=5, calm_needed=4)
    events.event[0].start, closed = -1, []
    for k, verdict.statistic in enumerate([0, 11, 9, 9, 9, 15, 1, 1]):
        verdict.alarm = verdict.passes
        events.follow(k)
        closed.append(verdict.closed_count)
    assert closed == [0] * 7 + [1]
    assert (events.closed[0].start, events.closed[0].end, events.closed[0].peak) == (1, 6, 15)


class Claimant(panel.Test):
    verdict: Verdict
    fault: int
    wish: int

    def claim(self):
        return self.wish

    def diagnose(self):
        self.verdict.name(self.fault, 1.0)

    def suspect(self):
        self.verdict.candidates[self.fault] = True


@pytest.mark.parametrize(
    ("claims", "named", "candidates"),
    [
        ((SILENT, SILENT), [0, 0], [0, 0]),
        ((JOINS, SILENT), [1, 0], [1, 0]),
        ((SILENT, YIELDS), [0, 1], [0, 1]),
        ((JOINS, YIELDS), [1, 0], [1, 0]),
        ((SILENT, DISPUTES), [0, 1], [0, 1]),
        ((JOINS, DISPUTES), [0, 0], [1, 1]),
        ((JOINS, JOINS), [1, 1], [1, 1]),
        ((JOINS, OVERRULES), [0, 1], [0, 1]),
    ],
)
def test_the_panel_makes_one_verdict_of_the_claims(claims, named, candidates):
    verdict = new_verdict()
    tests = tuple(Claimant(verdict=verdict, fault=i, wish=wish) for i, wish in enumerate(claims))
    Panel(verdict=verdict, own=tests[0], tests=tests).test()
    assert verdict.alarm == any(claims)
    assert (verdict.active.tolist(), verdict.candidates.tolist()) == (named, candidates)
