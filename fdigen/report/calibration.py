"""The report of `fdigen calibrate`."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from fdigen.calibration.report import wording
from fdigen.calibration.result import Calibration, Trace
from fdigen.evaluation.recordings import Recording
from fdigen.report.drawing import GREY, RED, WIDTH, colour, inline, label, styled
from fdigen.report.envelope import Envelope
from fdigen.report.model import design_sections
from fdigen.report.on_logs import log_headlines, outcome_plot
from fdigen.report.page import Block, Plot, Points, Section, from_table, number, page
from fdigen.report.run import PLOTTED, binning
from fdigen.report.sketch import SERIES
from fdigen.report.timeline import Panel, Shade, timeline

LAGS = 20


def calibration_page(result: Calibration, recordings: Sequence[Recording]) -> bytes:
    """`recordings` are those that were calibrated on."""
    design, found = result.design, result.validation
    headlines = log_headlines(result.on_logs) | {"threshold": number(found.threshold, 4)}
    pairs = sorted(
        zip(result.traces, recordings, strict=True),
        key=lambda pair: (
            not any(one.recording == pair[0].recording for one in result.stretches),
            -np.fmax.reduce(pair[0].statistic, initial=0),
        ),
    )
    threshold: list[Block] = [Points(wording.threshold_table(result).notes)]
    if len(pairs) > PLOTTED:
        threshold.append(
            f"Of {len(pairs)} recordings, {PLOTTED} are plotted: those with stretches that stand "
            "out, and then those that peak highest."
        )
    listed = bool(wording.stretch_table(result).rows)
    with styled():
        faults = [*from_table(wording.fault_table(result)), *outcome_plot(result.on_logs)]
        sections = [
            Section("Verdict", [Points(wording.verdict(result).notes), *faults]),
            Section("Screening", from_table(wording.stretch_table(result)) if listed else []),
            Section("What to change", list(wording.advice(result).notes)),
            Section(
                "Fitted values",
                [
                    *from_table(wording.fitted_table(result), titled=False),
                    *from_table(wording.asset_table(result)),
                ],
            ),
            Section("Threshold", threshold),
            Section("Residuals", list(_residuals(result)) if result.residuals else []),
            *(Section(t.recording, [_trace(result, t, r)]) for t, r in pairs[:PLOTTED]),
        ]
    return page("calibration report", design, headlines, [*sections, *design_sections(design)])


def _trace(result: Calibration, trace: Trace, recording: Recording) -> Plot:
    spec, threshold = result.design.spec, result.validation.threshold
    names = [*spec.outputs[:SERIES], *spec.inputs[:SERIES], *list(spec.schedule)[:SERIES]]
    series = {f"Signal {name}": recording.rows[:, spec.signals.index(name)] for name in names}
    for name, column in zip(spec.outputs[:SERIES], trace.whitened.T, strict=False):
        if np.isfinite(column).any():
            series[f"Whitened residual of {name}"] = column
    panels = [Panel("Statistic", 0, threshold)]
    panels += [Panel(title, column) for column, title in enumerate(series, 1)]
    envelope = Envelope.of(np.column_stack([trace.statistic, *series.values()]))
    alarms = np.flatnonzero(trace.statistic > threshold).tolist()
    own = [one for one in result.stretches if one.recording == trace.recording]
    shades = [
        Shade("over the threshold", RED, [(sample, sample + 1) for sample in alarms]),
        Shade("left out", colour(4), [(one.start, one.end) for one in own if one.left_out]),
        Shade("stands out, kept", GREY, [(one.start, one.end) for one in own if not one.left_out]),
    ]
    caption = f"All {envelope.samples:,} samples." + binning(envelope.width)
    return inline(timeline(envelope, panels, shades), caption)


def _residuals(result: Calibration) -> Iterator[Block]:
    yield from from_table(wording.residual_table(result))

    figure = Figure(figsize=(WIDTH, 2.8), layout="constrained")
    density, correlation = figure.subplots(1, 2)
    outputs, edges, lags = result.design.spec.outputs, np.linspace(-6, 6, 49), range(1, LAGS + 1)
    lines = {}
    for index, residual in enumerate(result.residuals[:SERIES]):
        place = outputs.index(residual.output)
        # A gap between recordings, so that no lag spans two.
        parts = [np.append(trace.whitened[:, place], [np.nan] * LAGS) for trace in result.traces]
        values = np.concatenate(parts)
        known = values[np.isfinite(values)]
        shares = np.histogram(known.clip(-6, 6), edges, density=True)[0]
        density.stairs(np.where(shares > 0, shares, np.nan), edges, color=colour(index))
        centred = np.nan_to_num(values - known.mean(), posinf=0, neginf=0)
        power = centred @ centred or 1.0
        found = [centred[lag:] @ centred[:-lag] / power for lag in lags]
        (lines[residual.output],) = correlation.plot(lags, found, ".-", color=colour(index))
    normal = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    (lines["(Gaussian)"],) = density.plot(edges, normal, "--", color=GREY)
    density.set(yscale="log", ylim=(1e-5, 1.5), title="Density", xlabel="standard deviations")
    density.yaxis.set_major_formatter("{x:g}")
    density.minorticks_off()
    chance = 1.96 / np.sqrt(max(min(residual.samples for residual in result.residuals), 1))
    correlation.axhspan(-chance, chance, color=GREY, alpha=0.2, linewidth=0)
    correlation.set(title="Autocorrelation", xlabel="lag", xticks=[1, 5, 10, 15, 20])
    figure.legend(lines.values(), map(label, lines), loc="outside right upper")
    yield inline(
        figure,
        "With a right model, 19 lags in 20 lie in the grey band. Values past 6 deviations count "
        "in the outermost bins.",
    )
