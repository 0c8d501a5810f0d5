"""The report of `fdigen evaluate`."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator

from fdigen.analysis import analyze
from fdigen.design.base import Design
from fdigen.errors import SpecError
from fdigen.evaluation import wording
from fdigen.evaluation.result import Estimate, Evaluation, Sweep
from fdigen.monitoring import monitor
from fdigen.monitoring.simulator import Simulator
from fdigen.report.analysis import findings
from fdigen.report.drawing import GREY, INK, WIDTH, colour, inline, label, styled
from fdigen.report.model import design_sections
from fdigen.report.page import Block, Plot, Section, from_table, number, page, write_page
from fdigen.report.run import RunReport

# Scenarios of which one run is plotted, and the most faults in a plot.
EXAMPLES, FAULTS = 2, 12


def write_report(path: Path, design: Design, evaluation: Evaluation) -> None:
    failures = sum(not one.passed for one in evaluation.false_alarms)
    failures += sum(not one.passed for one in evaluation.scenarios)
    headlines = {
        "checks": f"{failures} failed" if failures else "passed",
        "runs of each scenario": f"{evaluation.runs:,}",
        "threshold": number(evaluation.threshold, 4),
    }
    if healthy := sum(one.samples for one in evaluation.false_alarms):
        events = sum(one.events for one in evaluation.false_alarms)
        headlines["false events"] = f"{events:,} in {healthy:,} samples"
    makers = wording.false_alarm_table, wording.scenario_table, wording.expectation_table
    tables = [table for make in makers if (table := make(evaluation)).rows]
    scenarios = [wording.headline(evaluation), *(b for table in tables for b in from_table(table))]
    with styled():
        sections = [
            Section("Scenarios", scenarios),
            Section("Fault sizes", list(_sizes(evaluation)) if evaluation.sweeps else []),
            Section("Isolation", list(_isolation(evaluation)) if evaluation.sweeps else []),
        ]
    sections.append(Section("Predicted by analysis", findings(analyze(design))))
    sections += [*_examples(design, evaluation), *design_sections(design)]
    write_page(path, page("evaluation report", design, headlines, sections))


def _sizes(evaluation: Evaluation) -> Iterator[Block]:
    yield from from_table(wording.size_table(evaluation))
    for index, sweep in enumerate(evaluation.sweeps):
        if index < FAULTS and math.isfinite(sweep.clear.size):
            yield _curves(sweep, colour(index), sweep.within)
        yield from from_table(wording.sweep_table(evaluation, sweep))


def _curves(sweep: Sweep, ink: str, window: int) -> Plot:
    figure = Figure(figsize=(WIDTH, 2.2))
    chance, delay = figure.subplots(1, 2)
    figure.subplots_adjust(left=0.06, right=0.98, bottom=0.21, top=0.88, wspace=0.14)
    sizes, name = [point.size for point in sweep.points], label(sweep.fault)

    def draw(axes: Axes, estimates: list[Estimate], title: str) -> None:
        low, value, high = np.array([(e.low, e.value, e.high) for e in estimates]).T
        axes.fill_between(sizes, low, high, color=ink, alpha=0.2, linewidth=0)
        axes.plot(sizes, value, ".-", color=ink, linewidth=1.4)
        axes.set(xscale="log", title=f"{name}: {title}", xlabel="size")
        narrow = max(sizes) < 300 * min(sizes)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda size, _: number(sweep.sign * size)))
        axes.minorticks_off()
        if math.isfinite(sweep.smallest.value):
            axes.axvline(sweep.smallest.value, color=GREY, linestyle="--")

    draw(chance, [p.detection.probability for p in sweep.points], f"detected within {window}")
    draw(delay, [p.detection.delay for p in sweep.points], "mean delay, in samples")
    chance.set(ylim=(0, 1.03), yticks=[0, 0.5, 0.9], yticklabels=["0%", "50%", "90%"])
    chance.axhline(0.9, color=GREY, linestyle="--")
    delay.set(xlim=chance.get_xlim(), ylim=(0, min(max(delay.get_ylim()[1], 1), window + 1)))
    return inline(figure, "Bands are 95% intervals. The delay is that of the runs that alarmed.")


def _isolation(evaluation: Evaluation) -> Iterator[Block]:
    table = wording.confusion_table(evaluation)
    if 1 < len(evaluation.sweeps) <= FAULTS:
        found = [sweep.clear.detection for sweep in evaluation.sweeps]
        shares = np.array(
            [np.divide([*d.named.values(), d.unnamed, d.missed], d.runs) for d in found]
        )
        height = 1.1 + 0.4 * len(shares)
        figure = Figure(figsize=(WIDTH, height))
        width = min(0.11 * shares.shape[1], 0.72)
        axes = figure.add_axes((0.2, 1 / height, width, 1 - 1.1 / height), ylabel="injected")
        axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1.2, edgecolors="white")
        for (row, column), share in np.ndenumerate(shares):
            ink = "white" if share > 0.6 else INK
            axes.text(column + 0.5, row + 0.5, f"{share:.0%}", color=ink, ha="center", va="center")
        names = list(map(label, table.heads[2:]))
        axes.set_xticks(np.arange(len(names)) + 0.5, names, rotation=25, ha="right")
        axes.set_yticks(np.arange(len(shares)) + 0.5, names[: len(shares)])
        axes.set(ylim=(len(shares), 0), frame_on=False)
        yield inline(figure, "The share of runs whose event names each fault, by the true one.")
    yield from from_table(table)


def _examples(design: Design, evaluation: Evaluation) -> Iterator[Section]:
    """One run each of the scenarios that tell most: failed ones, then those with faults."""
    failed = {one.scenario for one in evaluation.false_alarms if not one.passed}
    failed |= {one.scenario for one in evaluation.scenarios if not one.passed}
    scenarios = design.spec.scenarios
    telling = sorted(scenarios, key=lambda name: (name not in failed, not scenarios[name].faults))
    for name in telling[:EXAMPLES]:
        report, title = RunReport(design), f"One run of {name}"
        source = monitor.scenario_source(Simulator(design.spec, name), evaluation.seed)
        try:
            report.streams = monitor.monitor(design, [source], detail=True, observers=[report])
        except SpecError as runaway:
            yield Section(title, [str(runaway)])
        else:
            yield from (Section(title, section.blocks) for section in report.plots())
