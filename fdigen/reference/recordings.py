"""Short recordings that take a detector through all that it does, with what it must say of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdigen.design.base import LONGEST_HOLD, Design
from fdigen.design.kalman.slow import ONSETS
from fdigen.reference.made_up import MadeUpData
from fdigen.reference.verdicts import Event, Reference, Verdict, verdicts
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import SAMPLE

# A number may be off by this share of itself and of its column's median.
TOLERANCE = 1e-5
LONGEST_LEAD = 470
# A longer window is not waited for, or the tests would grow with it.
LONGEST_WINDOW = 200
MOST_FAULTS = 7
# Past this many states and outputs, each sample is dear, and only one fault gets a recording.
LARGE = 30
# In detectable sizes. The next is tried where a fault raises no alarm.
STRENGTHS = (2.5, 12.0)


@dataclass(frozen=True)
class Case:
    """For a new detector, with this `threshold` or else its own. `rows` are samples by signals."""

    name: str
    threshold: float | None
    rows: Floats
    verdicts: list[Verdict]
    events: list[Event]
    faults: tuple[str, ...]

    def expected(self, field: str) -> tuple[Floats, Floats]:
        """A verdict's number by sample, and by how much it may be off."""
        own = field.removesuffix("_index")
        entries: list[Any] = [getattr(verdict, own) for verdict in self.verdicts]
        if field != own:
            entries = [-1 if name is None else self.faults.index(name) for name in entries]
        values, slack = np.array(entries, dtype=float), np.zeros(len(entries))
        if field in ("statistic", "magnitude"):
            sizes = np.abs(np.nan_to_num(values))
            slack = TOLERANCE * (sizes + np.median(sizes[sizes > 0] if sizes.any() else 0.0))
        return values, slack + 1e-9


def recordings(design: Design) -> list[Case]:
    return [recording for recording in _recordings(design) if len(recording.rows)]


def _recordings(design: Design) -> Iterator[Case]:
    spec, data = design.spec, MadeUpData(design)
    names = sorted(spec.faults, key=lambda name: not 0 < design.sizes.get(name, 0) < np.inf)
    yield _whole_fault(design, data, names[0])
    yield _judged(design, "glitches and gaps", data.with_mishaps())
    at = max(15, len(design.model.plant.states) + 5)
    at = at if spec.detector.onset is None else spec.detector.onset
    large = _is_large(design)
    if at < LONGEST_WINDOW and not large:
        # Each of the others, in pairs. A fault that is left over pairs with the first.
        turns = [*names[1:MOST_FAULTS], names[0]]
        for first, second in zip(turns[::2], [*turns[1::2], names[0]], strict=False):
            if first != second or len(names) == 1:
                yield _two_faults(design, data, first, second, at)
        yield _lax(design, data, at)
        if spec.detector.slow:
            yield _creeping(design, data, names, at)
    outage = max(LONGEST_HOLD, design.event_window) + 1
    worthwhile = data.driven and outage <= LONGEST_WINDOW + 1 and not large
    rows = data.with_late_start(outage if worthwhile else 5, names[0])
    yield _judged(design, "a late start, and an outage", rows)


def _is_large(design: Design) -> bool:
    return len(design.model.plant.states) + len(design.spec.outputs) > LARGE


def _whole_fault(design: Design, data: MadeUpData, name: str) -> Case:
    """Once the detector has settled: a fault that outlasts the window, until its event closes."""
    at, window = design.spec.detector.onset, min(design.event_window, LONGEST_WINDOW)
    at = min(design.reference_samples - 30 if at is None else at, LONGEST_LEAD)
    brief = _is_large(design) or design.spec.detector.after_alarm == "track"
    until = at + window + (10 if brief else 40)
    # Where the alarm is slow to end, a gap in the outputs ends it.
    blind = until + (10 if _is_large(design) else window + 30)
    for strength in STRENGTHS:
        rows = data.rows(blind, {name: data.injection(name, at, until, strength)})
        rows = np.vstack([rows, rows[-1:].repeat(2 * window, axis=0)])
        rows[-2 * window :, data.driven :] = rows[until - 4 : until - 3, -1] = np.nan
        recording = _judged(design, f"{name} from start to end", rows, calm_from=until)
        if any(verdict.alarm for verdict in recording.verdicts[at:until]):
            break
    return recording


def _two_faults(design: Design, data: MadeUpData, first: str, second: str, at: int) -> Case:
    """The first goes the other way. A spec's only fault comes alone."""
    # In one pair, the second comes once the first's onset has left the window.
    late = first == next(iter(list(design.spec.faults)[1:]), first) and design.event_window <= 60
    then = at + (design.event_window + 8 if late else 20)
    name = f"{first}, then {second} too" if first != second else f"{first}, the other way"
    for strength in STRENGTHS:
        faults = {
            second: data.injection(second, then, None, 2 * strength),
            first: data.injection(first, at, None, -strength),
        }
        recording = _judged(design, name, data.rows(then + 12, faults, seed=at + len(name)))
        if any(verdict.alarm for verdict in recording.verdicts[at:then]):
            break
    return recording


def _creeping(design: Design, data: MadeUpData, names: list[str], at: int) -> Case:
    """For the slow test: a fault that grows gently, on an output if there is one."""
    faults = design.spec.faults
    name = min(names, key=lambda n: (bool(faults[n].failure), faults[n].site != "output"))
    samples = min(ONSETS * int((design.spec.detector.slow or {})["stride"]) + 30, LONGEST_LEAD)
    fault = data.injection(name, at, None, 3.0)
    rows = data.rows(at + samples, {name: replace(fault, size=fault.size * SAMPLE / samples)})
    return _judged(design, f"{name}, growing slowly", rows)


def _lax(design: Design, data: MadeUpData, at: int) -> Case:
    """Health at a threshold that noise often passes, so that alarms and names flicker."""
    # Each of a tracker's decisions filters the past again.
    tracked = design.spec.detector.after_alarm == "track"
    rows = data.rows(at + (35 if tracked else 60), {}, seed=1)
    statistics = [verdict.statistic for verdict in verdicts(design, rows)][at:]
    # Not the quantile itself, which would be a tie.
    threshold = float(f"{1.01 * np.quantile(statistics or [0.0], 0.8):.3g}") or None
    return _judged(design, "a lax threshold", rows, threshold)


def _judged(
    design: Design,
    name: str,
    rows: Floats,
    threshold: float | None = None,
    calm_from: float = np.inf,
) -> Case:
    """It ends where the verdicts do, or from `calm_from` on once no event is open."""
    reference, found = Reference(design, threshold), []
    for k, verdict in enumerate(reference.verdicts(rows)):
        found.append(verdict)
        if k >= calm_from and all(event.end is not None for event in reference.events):
            break
    faults = tuple(design.spec.faults)
    return Case(name, threshold, rows[: len(found)], found, reference.events, faults)
