"""The report of `fdigen evaluate` on logs. That of `calibrate` starts in the same way."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fdigen.design.base import Design
from fdigen.evaluation import log_wording
from fdigen.evaluation.log_result import LogEvaluation
from fdigen.evaluation.recordings import Recording
from fdigen.monitoring.tables import share
from fdigen.pipeline import compile_design
from fdigen.report.drawing import GREY, RED, WIDTH, colour, inline, label, styled
from fdigen.report.incidents import timelines
from fdigen.report.model import design_sections
from fdigen.report.page import Plot, Points, Section, from_table, page, write_page

MOST_BARS = 40


def write_report(
    path: Path, design: Design, result: LogEvaluation, recordings: Sequence[Recording] = ()
) -> None:
    verdict = Points([log_wording.health(result), *log_wording.shortcomings(result)])
    incidents = from_table(log_wording.incident_table(result))
    with styled():
        faults = [*from_table(log_wording.fault_table(result)), *outcome_plot(result)]
        plots = list(timelines(design, compile_design(design), recordings, result))
    sections = [
        Section("Verdict", [verdict, *(incidents if result.incidents else []), *plots, *faults]),
        Section("Recordings", from_table(log_wording.log_table(result))),
        *design_sections(design),
    ]
    write_page(path, page("evaluation report", design, log_headlines(result), sections))


def log_headlines(result: LogEvaluation) -> dict[str, str]:
    useful = sum(bool(fault.cases) and not fault.useless for fault in result.faults)
    healthy, injected = ("healthy ", "injected ") if result.labelled else ("", "")
    return {
        **({"incidents found": log_wording.found(result)} if result.incidents else {}),
        "false events": f"{result.false_events:,} in {result.samples:,} samples",
        f"{healthy}samples that alarm": share(result.alarm_share),
        f"{injected}faults that are found": f"{useful} of {len(result.faults)}",
    } | ({"left out by valid_when": share(result.invalid_share)} if result.invalid_share else {})


def outcome_plot(result: LogEvaluation) -> Iterator[Plot]:
    faults = [fault for fault in result.faults if fault.cases]
    if not 0 < len(faults) <= MOST_BARS:
        return
    figure = Figure(figsize=(WIDTH, 0.9 + 0.3 * len(faults)), layout="constrained")
    axes, left = figure.subplots(), np.zeros(len(faults))
    cases, found, alone, wrong = np.array([(f.cases, f.found, f.named, f.wrong) for f in faults]).T
    parts = {
        "named rightly": (alone, colour(0)),
        "found, with no name": (found - alone - wrong, colour(5)),
        "a wrong name": (wrong, RED),
        "missed": (cases - found, GREY),
    }
    for name, (count, ink) in parts.items():
        axes.barh(range(len(faults)), count / cases, left=left, color=ink, label=name)
        left += count / cases
    axes.set_yticks(range(len(faults)), [label(fault.fault) for fault in faults])
    axes.set(xlim=(0, 1), ylim=(len(faults) - 0.5, -0.5))
    axes.xaxis.set_major_formatter("{x:.0%}")
    figure.legend(loc="outside upper center", ncols=len(parts))
    yield inline(figure, "What became of each fault's cases, at the size that was tried.")
