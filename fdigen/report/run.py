"""The report of `fdigen run`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure

from fdigen.design.base import Design
from fdigen.monitoring.streams import Event, Step, Stream
from fdigen.monitoring.tables import share
from fdigen.monitoring.units import beyond_seen, size_unit, with_unit
from fdigen.records.times import readable_column
from fdigen.report.drawing import GREY, MAUVE, PALE, RED, SAND, colour, image, inline, styled
from fdigen.report.envelope import Envelope
from fdigen.report.model import design_sections, size_table
from fdigen.report.page import ROWS, Block, Points, Section, Table, number, page
from fdigen.report.sketch import SERIES, Sketch
from fdigen.report.timeline import Panel, Shade, timeline
from fdigen.spec.types import Spec

# How many recordings are plotted, and how many keep more than their statistic until then.
PLOTTED, DETAILED = 6, 200
# How many keep all their outputs, so that the telling ones can be chosen at the end.
COMPLETE = 20
WARNINGS = 20
UNCLEAR, UNEXPLAINED = "fault unclear", "fault unexplained"
_PICTURED = ("Output", "Residual of", "Set")


class RunReport:
    """An observer for `monitor(..., detail=True)`. Set `streams` to what that returns."""

    def __init__(self, design: Design, threshold: float | None = None) -> None:
        self.design = design
        self.threshold = design.threshold.value if threshold is None else threshold
        self.notes: list[str] = []
        self.streams: Sequence[Stream] = ()
        self._warnings: list[str] = []
        self._sketches: dict[int, Sketch] = {}

    def __call__(self, step: Step) -> None:
        if id(step.stream) not in self._sketches:
            brief = len(self._sketches) >= DETAILED
            outputs = len(self.design.spec.outputs) if len(self._sketches) < COMPLETE else SERIES
            sketch = Sketch(self.design, self.threshold, step, brief, outputs)
            self._sketches[id(step.stream)] = sketch
        self._sketches[id(step.stream)].add(step)

    def warn(self, message: str) -> None:
        if len(self._warnings) < WARNINGS:
            self._warnings.append(message)
        else:
            self._warnings[WARNINGS:] = ["More warnings went to standard error."]

    def html(self) -> bytes:
        streams, ranked = self.streams, self._ranked()
        untested, invalid, outside = (
            sum(getattr(s, key) for s in streams) / max(sum(s.samples for s in streams), 1)
            for key in ("untested", "invalid", "extrapolated")
        )
        shares = {"left out by valid_when": invalid, "outside what was seen": outside}
        headlines = {
            "events": f"{sum(len(stream.events) for stream in streams):,}",
            "samples": f"{sum(stream.samples for stream in streams):,}",
            "recordings": f"{len(streams):,}",
            "not tested": f"{untested:.0%}",
            **{words: share(value) for words, value in shares.items() if value},
            "highest statistic": number(ranked[0].peak, 4) if ranked else "none",
            "threshold": number(self.threshold, 4),
        }
        findings: list[Block] = [*self.notes, Points(self._warnings, warning=True)]
        findings += [_event_table(self.design.spec, streams), *_withdrawn_table(streams)]
        sections = [Section("Events", findings)]
        if len(streams) > 1:
            sections.append(Section("Recordings", list(self._overview(ranked))))
        sections += self.plots()
        detector, model = design_sections(self.design)
        detector = Section(detector.title, [*detector.blocks, size_table(self.design)])
        return page("monitoring report", self.design, headlines, [*sections, detector, model])

    def plots(self) -> list[Section]:
        sketches = self._ranked()[:PLOTTED]
        with styled():
            return [Section(_title(one.stream), list(self._plots(one))) for one in sketches]

    def picture(self, kind: str) -> bytes:
        """The first recording's outputs, residuals and statistic, as 'png' or 'svg'."""
        with styled():
            for sketch in self._ranked()[:1]:
                panels = [p for p in sketch.panels if p.title.startswith(_PICTURED)]
                panels += [p for p in sketch.panels if p.threshold is not None]
                return image(
                    self._figure(sketch, sketch.envelope, panels, _title(sketch.stream)), kind
                )
            return image(timeline(Envelope(1), [Panel("No samples", 0)]), kind)

    def _ranked(self) -> list[Sketch]:
        sketches = [self._sketches[id(stream)] for stream in self.streams if stream.samples]
        return sorted(sketches, key=lambda sketch: (not sketch.stream.events, -sketch.peak))

    def _overview(self, ranked: Sequence[Sketch]) -> Iterator[Block]:
        rows = [
            (_title(s.stream), f"{s.stream.samples:,}", f"{len(s.stream.events):,}")
            + (number(s.peak, 4), f"{s.peak_sample:,}")
            for s in ranked
        ]
        rows += [
            (_title(stream), "0", "0", "", "") for stream in self.streams if not stream.samples
        ]
        caption = "Those with events first, by their highest statistic."
        caption += f" The first {PLOTTED} are plotted." * (len(ranked) > PLOTTED)
        yield Table(("recording", "samples", "events", "peak", "at sample"), rows, caption)

    def _plots(self, sketch: Sketch) -> Iterator[Block]:
        spec, width = self.design.spec, sketch.envelope.width
        caption = f"All {sketch.stream.samples:,} samples." + binning(width)
        groups = spec.inputs, spec.schedule, spec.outputs, self.design.derived.get("states", ())
        if sketch.brief:
            caption += " To see its signals too, run this recording with fewer others."
        elif max(map(len, groups[: 4 if self.design.probe is None else 3])) > SERIES:
            caption += f" Only {SERIES} series of each kind are shown."
        yield inline(self._figure(sketch, sketch.envelope, sketch.panels), caption)
        if width > 2 and sketch.stream.events:
            caption = f"Every sample around the highest peak, at sample {sketch.peak_sample:,}."
            yield inline(self._figure(sketch, sketch.close_up, sketch.panels), caption)

    def _figure(
        self, sketch: Sketch, envelope: Envelope, panels: Sequence[Panel], title: str = ""
    ) -> Figure:
        spans = defaultdict(list)
        for event in sketch.stream.events:
            end = sketch.stream.samples if event["end"] is None else event["end"]
            for name in _named(event) or [UNEXPLAINED if event["unexplained"] else UNCLEAR]:
                spans[name].append((event["start"], end))
        shades = [Shade(n, colour(i), spans[n]) for i, n in enumerate(self.design.spec.faults)]
        withdrawn = [(one["start"], one["end"]) for one in sketch.stream.withdrawn]
        untested, extrapolated = sketch.stretches(envelope)
        shades += [
            Shade(UNCLEAR, GREY, spans[UNCLEAR]),
            Shade(UNEXPLAINED, RED, spans[UNEXPLAINED]),
            Shade("name withdrawn", MAUVE, withdrawn, behind=False),
            Shade("extrapolated", SAND, extrapolated, behind=False),
            Shade("not tested", PALE, untested),
        ]
        return timeline(envelope, panels, shades, sketch.times(envelope), title)


def binning(width: int) -> str:
    sentence = (
        f" Each stroke spans the least and greatest of {width:,} samples, so no peak is lost."
    )
    return sentence * (width > 1)


def _title(stream: Stream) -> str:
    title = stream.source if stream.asset is None else f"{stream.source}, {stream.asset}"
    return "".join(letter if letter.isprintable() else "?" for letter in title)


def _unbroken(time: str) -> str:
    return time.replace(" s", "\N{NO-BREAK SPACE}s")


def _named(event: Event) -> Sequence[str]:
    return event["faults"] or [event["fault"]] * bool(event["fault"])


def _withdrawn_table(streams: Sequence[Stream]) -> Iterator[Block]:
    rows = [
        (
            *[_title(stream)] * (len(streams) > 1),
            one["fault"],
            f"{one['start']:,}",
            f"{one['end']:,}",
        )
        for stream in streams
        for one in stream.withdrawn
    ]
    if rows:
        heads = (*["recording"] * (len(streams) > 1), "withdrawn", "start", "end")
        caption = "The detector gave these names for a while, and then took them back."
        yield Table(heads, rows[:ROWS], caption + f" The first {ROWS}." * (len(rows) > ROWS))


def _event_table(spec: Spec, streams: Sequence[Stream]) -> Block:
    found = [(stream, event) for stream in streams for event in stream.events]
    if not found:
        return "No events."
    strongest = sorted(range(len(found)), key=lambda place: -found[place][1]["peak"])[:ROWS]
    listed = [found[place] for place in sorted(strongest)]
    times = readable_column([event.get("start_time") for _, event in listed])
    rows = [
        {
            "recording": _title(stream) * (len(streams) > 1),
            "fault": ", ".join(_named(event)) or ("unclear" if fits else "unexplained"),
            "candidates": ", ".join(event["candidates"]) * (fits and not _named(event)),
            "time": _unbroken(time),
            "start": f"{event['start']:,}",
            "end": "open" if event["end"] is None else f"{event['end']:,}",
            "onset": f"{event['onset']:,}" * (event["onset"] >= 0),
            "peak": number(event["peak"], 4),
            "size": with_unit(number(event["magnitude"]), size_unit(spec, event)) * fits,
            "standard error": number(event["magnitude_std"], 2) * fits,
            "extrapolated": beyond_seen(spec, event),
        }
        for (stream, event), time in zip(listed, times, strict=True)
        for fits in [not event["unexplained"]]
    ]
    heads = [head for head in rows[0] if any(row[head] for row in rows)]
    caption = f"The {ROWS} highest of {len(found):,} events. --json gives them all."
    cells = [[row[head] for head in heads] for row in rows]
    return Table(heads, cells, caption * (len(found) > ROWS))
