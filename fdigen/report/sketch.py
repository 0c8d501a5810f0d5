"""Keeps what a report needs of a stream, in bounded memory, while the stream is monitored."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fdigen.design.base import Design
from fdigen.monitoring.streams import Step
from fdigen.monitoring.units import fault_unit, signal_unit, with_unit
from fdigen.records.times import TimeKind
from fdigen.report.drawing import colour
from fdigen.report.envelope import Envelope, Spans
from fdigen.report.ticks import time_ticks
from fdigen.report.timeline import Panel
from fdigen.scalar.matrix import Floats

# Samples on each side of the highest peak that are kept one by one.
CLOSE_UP = 150
# Signals, residuals, states and faults: at most this many of each are plotted.
SERIES = 8
TIME, STATISTIC, UNTESTED, INVALID, EXTRAPOLATED = range(5)


class Sketch:
    """With `brief`, only the statistic is kept. Otherwise so many `outputs` are, to choose from."""

    def __init__(
        self, design: Design, threshold: float, step: Step, brief: bool, outputs: int = SERIES
    ) -> None:
        self.design, self.brief, self.stream = design, brief, step.stream
        self.time_kind: TimeKind = step.chunk.time_kind
        self.peak, self.peak_sample = -np.inf, 0
        self._panels = [Panel("Statistic", STATISTIC, threshold)]
        # By panel: the output that it is about. And by output: the column of its residual.
        self._about: dict[Panel, str] = {}
        self._residuals: dict[str, int] = {}
        # Each column's array and place in it.
        self._columns: list[tuple[str, int | None]] = [
            (name, None) for name in ("times", "statistic", "untested", "invalid", "extrapolated")
        ]
        self._panels += [] if brief else self._details(step.result, outputs)
        self.envelope = Envelope(len(self._columns))
        self._recent = self._close = np.empty((0, len(self._columns)))
        self._close_start = 0

    @property
    def panels(self) -> list[Panel]:
        """Of many outputs: those that events blame, and then those whose residual stands out."""
        faults = [
            name
            for event in self.stream.events
            for name in (*event["faults"], *event["candidates"])
            if not event["unexplained"]
        ]
        known = self.design.spec.faults
        blamed = {known[name].target for name in faults if name in known}
        outputs = list(dict.fromkeys(self._about.values()))
        outputs.sort(key=lambda name: (name not in blamed, -self._surprise(name)))
        return [p for p in self._panels if self._about.get(p) not in outputs[SERIES:]]

    def _surprise(self, output: str) -> float:
        if (column := self._residuals.get(output)) is None:
            return 0.0
        sizes = np.fmax(-self.envelope.low[:, column], self.envelope.high[:, column])
        sizes = sizes[sizes > 0]
        return float(sizes.max() / np.median(sizes)) if len(sizes) else 0.0

    @property
    def close_up(self) -> Envelope:
        return Envelope.of(self._close, self._close_start)

    def add(self, step: Step) -> None:
        if not len(step.result):
            return
        values = self._values(step)
        self.envelope.add(values)
        statistic = np.nan_to_num(values[:, STATISTIC], nan=0.0, posinf=np.inf)
        at = int(statistic.argmax())
        if statistic[at] > self.peak:
            self.peak, self.peak_sample = float(statistic[at]), step.first + at
            before = np.concatenate([self._recent, values[max(at - CLOSE_UP, 0) : at]])[-CLOSE_UP:]
            self._close, self._close_start = before, self.peak_sample - len(before)
        done = self._close_start + len(self._close) - step.first
        if done >= 0:
            more = values[done : max(self.peak_sample + CLOSE_UP + 1 - step.first, 0)]
            self._close = np.concatenate([self._close, more])
        self._recent = np.concatenate([self._recent, values[-CLOSE_UP:]])[-CLOSE_UP:]

    def times(self, envelope: Envelope) -> dict[float, str]:
        """Round times, by the samples at which they fall. Empty if the data have no times."""
        times = np.append(envelope.low[:, TIME], envelope.high[-1:, TIME])
        if not np.isfinite(times).all() or times[0] >= times[-1]:
            return {}
        samples = np.append(envelope.firsts, envelope.start + envelope.samples - 1)
        ticks = time_ticks(times[0], times[-1], self.time_kind)
        return {float(np.interp(time, times, samples)): text for time, text in ticks.items()}

    @staticmethod
    def stretches(envelope: Envelope) -> tuple[Spans, Spans]:
        """The untested and the extrapolated ones. A lone gap in a wide bin is no stretch."""
        untested = (envelope.low[:, UNTESTED] > 0) | (envelope.high[:, INVALID] > 0)
        return envelope.spans(untested), envelope.spans(envelope.high[:, EXTRAPOLATED] > 0)

    def _values(self, step: Step) -> Floats:
        result, chunk = step.result, step.chunk
        arrays = {"rows": chunk.rows, "times": np.nan if chunk.times is None else chunk.times}
        arrays |= {"untested": ~step.tested, "invalid": ~result.valid}
        values = np.empty((len(result), len(self._columns)), order="F")
        if any(name == "predicted" for name, _ in self._columns):
            with np.errstate(invalid="ignore"):
                arrays["predicted"] = chunk.rows[:, -result.residual.shape[1] :] - result.residual
        for index, (name, place) in enumerate(self._columns):
            array: Any = arrays[name] if name in arrays else getattr(result, name)
            values[:, index] = array if place is None else array[:, place]
            if name == "magnitudes" and self.design.spec.detector.method != "tracking":
                values[~result.active[:, place], index] = np.nan
        details = values[:, STATISTIC + 1 :]
        details[np.isinf(details)] = np.nan
        return values

    def _column(self, name: str, place: int | None = None) -> int:
        self._columns.append((name, place))
        return len(self._columns) - 1

    def _details(self, result: Any, outputs: int) -> Iterator[Panel]:
        spec, column = self.design.spec, self._column
        if hasattr(result, "energy"):
            limit = self.design.derived["energy_threshold"]
            yield Panel("Energy test", column("energy"), limit)
        if spec.detector.after_alarm == "track" or spec.detector.method == "tracking":
            for place, name in enumerate(list(spec.faults)[:SERIES]):
                sizes = column("magnitudes", place)
                title = _titled(f"Estimate of {name}", fault_unit(spec, name))
                yield Panel(title, sizes, colour=colour(place), is_fault=True)
        # A filter that is blind to unknown inputs has fewer residuals than there are outputs.
        count = result.residual.shape[1] if hasattr(result, "residual") else 0
        by_output = count == len(spec.outputs)

        def reading(role: str, name: str, predicted: int | None = None) -> Panel:
            title = _titled(f"{role} {name}", signal_unit(spec, name))
            return Panel(title, column("rows", spec.signals.index(name)), prediction=predicted)

        for place, name in enumerate(spec.outputs[:outputs]):
            panel = reading("Output", name, column("predicted", place) if by_output else None)
            self._about[panel] = name
            yield panel
        yield from (reading("Input", name) for name in spec.inputs[:SERIES])
        yield from (reading("Schedule", name) for name in list(spec.schedule)[:SERIES])
        for place, name in enumerate(spec.outputs[:outputs] if by_output else ()):
            title = _titled(f"Residual of {name}", signal_unit(spec, name))
            panel = Panel(title, column("residual", place), zero=True)
            self._about[panel], self._residuals[name] = name, panel.column
            yield panel
        for place in range(0 if by_output else min(count, SERIES)):
            yield Panel(f"Residual {place + 1}", column("residual", place), zero=True)
        if self.design.probe is None and hasattr(result, "lower"):
            for place, name in enumerate(self.design.derived["states"][:SERIES]):
                bounds = column("lower", place), column("upper", place)
                yield Panel(f"Set bounds on {name}", column("state", place), bounds=bounds)


def _titled(title: str, unit: str) -> str:
    return with_unit(title, unit, "{} ({})")
