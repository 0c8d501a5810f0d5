"""Plots series against the sample, in panels one above the other, with the events shaded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fdigen.report.drawing import GREY, INK, RED, WIDTH, colour, label
from fdigen.report.envelope import Envelope
from fdigen.report.page import number
from fdigen.scalar.matrix import Floats

# Matplotlib overflows near the largest float.
LARGEST = 1e100
# In inches.
_ROW, _GAP, _LEFT, _RIGHT = 0.85, 0.3, 0.85, 1.75


@dataclass(frozen=True)
class Panel:
    """`column` and `bounds` are an envelope's. With a `threshold`, it is a statistic."""

    title: str
    column: int
    threshold: float | None = None
    bounds: tuple[int, int] | None = None
    colour: str = INK
    # A fault's size is drawn from zero, and not at all if it never has one.
    is_fault: bool = False
    zero: bool = False
    # The column of what the model expected.
    prediction: int | None = None


@dataclass(frozen=True)
class Shade:
    """Stretches of samples, each from its start to before its end."""

    name: str
    colour: str
    spans: Sequence[tuple[int, int]]
    # Whether it is drawn behind the series too, and not only in its lane.
    behind: bool = True


def timeline(
    envelope: Envelope,
    panels: Sequence[Panel],
    shades: Sequence[Shade] = (),
    times: Mapping[float, str] | None = None,
    title: str = "",
) -> Figure:
    """`times` are the axis' marks, by sample."""
    first, end = envelope.start, envelope.start + max(envelope.samples, 2)
    empty = np.isnan(envelope.high)
    panels = [panel for panel in panels if not (panel.is_fault and empty[:, panel.column].all())]
    spans = {shade.name: _visible(shade.spans, first, end) for shade in shades}
    shades = [shade for shade in shades if spans[shade.name]]
    heights = [_ROW * (1 if panel.threshold is None else 1.7) for panel in panels]
    heights = [0.17 * len(shades)] * bool(shades) + heights
    total = sum(heights) + _GAP * len(heights) + 0.75 + _GAP * bool(title)
    figure, top, rows = Figure(figsize=(WIDTH, total)), total, []
    if title:
        title = title if len(title) <= 90 else f"…{title[-89:]}"
        figure.text(_LEFT / WIDTH, 1 - 0.1 / total, title, va="top", size=11, weight="bold")
        top -= _GAP
    for height in heights:
        top -= _GAP + height
        box = _LEFT / WIDTH, top / total, 1 - (_LEFT + _RIGHT) / WIDTH, height / total
        margin = (end - first) / 200
        rows.append(figure.add_axes(box, xlim=(first - margin, end - 1 + margin), xticks=[]))

    if shades:
        _lanes(rows[0], shades, spans)
    for axes, panel in zip(rows[bool(shades) :], panels, strict=True):
        _panel(axes, envelope, panel)
        for shade in (shade for shade in shades if shade.behind):
            bars = axes.broken_barh(spans[shade.name], (0, 1), transform=axes.get_xaxis_transform())
            bars.set(color=shade.colour, alpha=0.16, linewidth=0, zorder=0)

    if times:
        rows[-1].set_xticks(list(times), list(times.values()))
        # Events are reported by sample too.
        lines = 1 + any("\n" in text for text in times.values())
        samples = rows[-1].secondary_xaxis("bottom")
        samples.tick_params(length=0, pad=9 + 11 * lines, labelcolor=GREY)
        samples.set_xticks(list(times), [f"sample {sample:,.0f}" for sample in times])
    else:
        rows[-1].xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 2.5, 5, 10]))
        rows[-1].xaxis.set_major_formatter(FuncFormatter(lambda sample, _: f"{sample:,.0f}"))
        rows[-1].set_xlabel("sample")
    return figure


def _visible(spans: Sequence[tuple[int, int]], first: int, end: int) -> list[tuple[float, float]]:
    """Starts and lengths: each wide enough to see, and joined where they touch."""
    least = (end - first) / 400
    joined: list[list[float]] = []
    for start, stop in sorted(spans):
        if stop > first and start < end:
            spare = max(least - (stop - start), 0) / 2
            left, right = start - 0.5 - spare, stop - 0.5 + spare
            if joined and left <= joined[-1][1]:
                joined[-1][1] = max(joined[-1][1], right)
            else:
                joined.append([left, right])
    return [(left, right - left) for left, right in joined]


def _lanes(axes: Axes, shades: Sequence[Shade], spans: Mapping[str, list]) -> None:
    for lane, shade in enumerate(shades):
        axes.broken_barh(spans[shade.name], (lane - 0.35, 0.7), color=shade.colour, linewidth=0)
    axes.set(ylim=(len(shades) - 0.5, -0.5), title="Events", frame_on=False)
    axes.set_yticks(range(len(shades)), [label(shade.name) for shade in shades])
    axes.tick_params(left=False, labelleft=False, labelright=True, pad=8)
    axes.grid(axis="y", color="#e3e8ee")
    axes.set_axisbelow(True)


def _panel(axes: Axes, envelope: Envelope, panel: Panel) -> None:
    x = envelope.firsts + (envelope.width - 1) / 2
    low, high = (np.clip(side, -LARGEST, LARGEST) for side in (envelope.low, envelope.high))
    keys: list[tuple[Artist, str]] = []
    _series(axes, x, low[:, panel.column], high[:, panel.column], panel.colour)
    if panel.prediction is not None:
        reading, drawn = axes.lines[0], len(axes.lines)
        _series(axes, x, low[:, panel.prediction], high[:, panel.prediction], colour(4))
        # Under the reading, and wider, so that both show where they agree.
        for line in axes.lines[drawn:]:
            line.set(zorder=1.9, linewidth=2.2, markersize=5, gid="prediction")
        keys += [(reading, "reading"), (axes.lines[drawn], "predicted")]
    if panel.is_fault or panel.zero:
        axes.axhline(0, color=GREY, linewidth=0.5)
    if panel.bounds:
        lower, upper = low[:, panel.bounds[0]], high[:, panel.bounds[1]]
        band = axes.fill_between(x, lower, upper, color=colour(4), alpha=0.5, gid="bounds")
        keys += [(axes.lines[0], "estimate"), (band, "bounds")]
    axes.set_title(panel.title)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    if panel.threshold is not None:
        keys += _judged(axes, x, high[:, panel.column], panel.threshold)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value + 0.0, 6)))
    if keys:
        artists, names = zip(*keys, strict=True)
        axes.legend(artists, names, loc="upper left", bbox_to_anchor=(1, 1), borderpad=0)


def _series(axes: Axes, x: Floats, low: Floats, high: Floats, ink: str) -> None:
    if np.array_equal(low, high, equal_nan=True):
        axes.plot(x, high, color=ink)
    else:
        # Down and up each bin: a stroke stays visible however thin the bin is.
        both = np.column_stack([low, high])
        both[1::2] = both[1::2, ::-1]
        axes.plot(np.repeat(x, 2), both.ravel(), color=ink)
    known = np.pad(~np.isnan(high), 1)
    if (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        axes.plot(x[alone], high[alone], ".", color=ink, markersize=3)


def _judged(axes: Axes, x: Floats, high: Floats, threshold: float) -> list[tuple[Line2D, str]]:
    """Adds the threshold and the peak, on a scale that shows both."""
    keys, peak = [], 0.0
    if threshold < LARGEST:
        line = axes.axhline(threshold, color=RED, linestyle="--", gid="threshold")
        keys.append((line, f"threshold {number(threshold, 4)}"))
    if not np.isnan(high).all():
        peak, at = float(np.nanmax(high)), x[np.nanargmax(high)]
        (dot,) = axes.plot(at, peak, "o", color=RED, markersize=4, gid="peak", clip_on=False)
        keys.append((dot, f"peak {number(peak if peak < LARGEST else np.inf, 4)}"))
    top = max(peak, threshold if threshold < LARGEST else 0) or 1.0
    if peak > 8 * threshold > 0:
        decades = np.log10(peak / threshold)
        axes.set_yscale("symlog", linthresh=threshold, linscale=max(decades / 2, 0.5))
        powers = np.arange(np.ceil(np.log10(threshold) + decades / 6), np.log10(peak) + 0.1)
        axes.set_yticks([0, threshold, *10 ** powers[:: int(decades // 4) + 1]])
        axes.minorticks_off()
        axes.set_title("logarithmic over the threshold", loc="right", color=GREY, weight="normal")
        top *= 1.3
    axes.set_ylim(0, 1.08 * top)
    return keys
