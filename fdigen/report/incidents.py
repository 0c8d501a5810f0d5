"""Plots a labelled log's incidents against the detector's alarms."""

from collections import Counter
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from fdigen.design.base import Design
from fdigen.evaluation.incidents import false_starts
from fdigen.evaluation.log_result import LogEvaluation
from fdigen.evaluation.log_wording import one_line
from fdigen.evaluation.recordings import Recording, checked_rows, runs_of
from fdigen.report.drawing import GREY, INK, PALE, RED, colour, inline
from fdigen.report.envelope import Envelope
from fdigen.report.page import Block
from fdigen.report.run import PLOTTED, binning
from fdigen.report.ticks import time_ticks
from fdigen.report.timeline import Panel, Shade, timeline
from fdigen.spec.types import Spec

# Rarer labels share a lane.
MOST_LABELS = 8


def timelines(
    design: Design, module: ModuleType, recordings: Sequence[Recording], result: LogEvaluation
) -> Iterator[Block]:
    """Of the logs with an incident or a false event. Those with most mistakes come first."""
    mistakes = Counter({log.name: log.events for log in result.recordings if log.events})
    for incident in result.incidents:
        mistakes[incident.recording] += not incident.found or incident.right is False
    chosen = [one for one in recordings if one.name in mistakes]
    chosen.sort(key=lambda one: -mistakes[one.name])
    if len(chosen) > PLOTTED:
        yield f"These are the {PLOTTED} of {len(chosen):,} recordings with the most mistakes."
    for one in chosen[:PLOTTED]:
        run = one._replace(rows=checked_rows(design.spec, one)).run(module)
        envelope = Envelope.of(np.where(run.valid, run.statistic, np.nan)[:, None])
        panels = [Panel("Statistic", 0, result.threshold)]
        shades = [*_labels(one), *_alarms(design.spec, one, run)]
        figure = timeline(envelope, panels, shades, _times(one), one_line(one.name))
        caption = "The alarms, by name." + " The labelled incidents are shaded." * result.labelled
        yield inline(figure, caption + binning(envelope.width))


def _labels(one: Recording) -> Iterator[Shade]:
    if one.labels is None:
        return
    rest = one.mask & ~one.healthy
    for text, _ in Counter(one.labels[rest]).most_common(MOST_LABELS):
        own = rest & (one.labels == text)
        yield Shade(f"truth: {one_line(text)}", INK, runs_of(own))
        rest &= ~own
    yield Shade("other labels", INK, runs_of(rest))


def _alarms(spec: Spec, one: Recording, run: Any) -> Iterator[Shade]:
    names, unnamed = run.fault, run.alarm.copy()
    for number, fault in enumerate(spec.faults):
        named = run.alarm & (names == fault)
        # A sample has one name, though a tracker may follow several faults.
        for event in run.events if spec.detector.after_alarm == "track" else ():
            if event.fault == fault:
                named[event.start : event.end] = run.alarm[event.start : event.end]
        yield Shade(f"alarm: {fault}", colour(number), runs_of(named), behind=False)
        unnamed &= ~named
    yield Shade("alarm with no name", GREY, runs_of(unnamed), behind=False)
    starts = [(start, start + 1) for start in false_starts(spec, one, run)]
    yield Shade("a false event starts", RED, starts, behind=False)
    yield Shade("excluded", PALE, runs_of(~one.mask), behind=False)
    yield Shade("outside valid_when", PALE, runs_of(one.mask & ~run.valid), behind=False)


def _times(one: Recording) -> dict[float, str] | None:
    if one.times is None or one.times[0] >= one.times[-1]:
        return None
    ticks = time_ticks(one.times[0], one.times[-1], one.time_kind)
    samples = np.interp(list(ticks), one.times, np.arange(len(one.times)))
    return dict(zip(samples.tolist(), ticks.values(), strict=True))
