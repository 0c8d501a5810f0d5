"""An evaluation as tables, for the terminal and for a page."""

import math

from fdigen.evaluation.result import Detection, Errors, Estimate, Evaluation, Sweep
from fdigen.monitoring.tables import Table, as_text, figure, share

DETECTION_HEADS = ("detected", "mean delay", "90% by", "onset error", "size error")


def describe(result: Evaluation) -> str:
    return f"{headline(result)}\n\n{as_text(tables(result))}"


def headline(result: Evaluation) -> str:
    return (
        f"{result.name} ({result.method}): {result.runs:,} runs of each scenario, seed "
        f"{result.seed}. Times are in samples; brackets hold 95% intervals."
    )


def tables(result: Evaluation) -> list[Table]:
    every = [
        false_alarm_table(result),
        scenario_table(result),
        expectation_table(result),
        *(sweep_table(result, sweep) for sweep in result.sweeps),
        size_table(result),
        confusion_table(result),
    ]
    return [table for table in every if table.rows]


def false_alarm_table(result: Evaluation) -> Table:
    rows = [
        (
            one.scenario,
            f"{one.samples:,}",
            interval(one.rate, 2),
            f"{one.events:,}",
            _between(one.samples_between_events),
        )
        for one in result.false_alarms
    ]
    notes = [f"The design states {result.stated_rate:.2g} false alarms per sample."]
    for one in result.false_alarms:
        if one.invalid_share:
            notes.append(f"'valid_when' leaves out {share(one.invalid_share)} of '{one.scenario}'.")
        if not one.passed:
            notes.append(f"FAILED: '{one.scenario}' has more false alarms than that.")
        elif result.sample_time != 1:
            hours = one.samples_between_events.low * result.sample_time / 3600
            notes.append(f"In '{one.scenario}', false events average over {figure(hours)} h apart.")
    heads = ("scenario", "samples", "alarms per sample", "events", "mean time between events")
    return Table("False alarms", heads, rows, notes)


def scenario_table(result: Evaluation) -> Table:
    found = {one.scenario: one.detection for one in result.scenarios if one.detection}
    rows = [(name, *detection_cells(d), _diagnosis(d)) for name, d in found.items()]
    notes = ["Errors are the mean, and then the root mean square."]
    notes += [
        f"In {d.diverged} runs of '{name}' the plant ran away."
        for name, d in found.items()
        if d.diverged
    ]
    return Table("Scenarios with faults", ("scenario", *DETECTION_HEADS, "named"), rows, notes)


def expectation_table(result: Evaluation) -> Table:
    rows = [
        (
            s.scenario,
            s.expectation,
            percent(s.met),
            f"{s.required:.0%}",
            "ok" if s.passed else "FAILED",
        )
        for s in result.scenarios
        if s.met and s.expectation
    ]
    return Table("Expectations", ("scenario", "expects", "met", "required", ""), rows)


def sweep_table(result: Evaluation, sweep: Sweep) -> Table:
    rows = [(figure(sweep.sign * p.size), *detection_cells(p.detection)) for p in sweep.points]
    wrecking = [figure(sweep.sign * p.size) for p in sweep.points if p.detection.diverged]
    notes = [f"The plant ran away in runs of size {', '.join(wrecking)}."] * bool(wrecking)
    title = (
        f"'{sweep.fault}' within {sweep.within} samples, {sweep.clear.detection.runs} runs a size"
    )
    return Table(title, ("size", *DETECTION_HEADS), rows, notes)


def size_table(result: Evaluation) -> Table:
    rows = [
        (
            s.fault,
            interval(s.smallest) if math.isfinite(s.smallest.value) else "none",
            figure(s.delay),
        )
        for s in result.sweeps
        if not math.isnan(s.smallest.value)
    ]
    first, last = result.onsets[0], result.onsets[-1]
    when = f"at sample {first}" if first == last else f"between samples {first} and {last}"
    notes = [f"Each fault began alone in '{result.operation}', {when}."]
    notes += [
        f"'{s.fault}' had {s.within} samples."
        for s in result.sweeps
        if s.within != result.window and not math.isnan(s.smallest.value)
    ]
    notes += [
        f"At its guaranteed size of {figure(s.guaranteed.size)}, '{s.fault}' was missed in "
        f"{s.guaranteed.detection.missed} of {s.guaranteed.detection.runs} runs."
        for s in result.sweeps
        if s.guaranteed
    ]
    return Table(
        f"Smallest size that is detected 9 times in 10 within {result.window} samples",
        ("fault", "size", "mean delay"),
        rows,
        notes,
    )


def confusion_table(result: Evaluation) -> Table:
    rows, notes = [], []
    for sweep in result.sweeps:
        found = sweep.clear.detection
        counts = (*found.named.values(), found.unnamed, found.missed)
        size = figure(sweep.sign * sweep.clear.size)
        rows.append((sweep.fault, size, *(f"{n / found.runs:.1%}" for n in counts)))
    absent = [e.value for s in result.sweeps for e in s.clear.detection.wrongly_named.values()]
    if result.isolation_level is not None and absent:
        notes.append(
            f"At the window's end, the minmax tests named an absent fault in "
            f"{sum(absent) / len(absent):.2%} of cases; the level is {result.isolation_level:.2%}."
        )
    heads = ("injected", "size", *(sweep.fault for sweep in result.sweeps), "(no name)", "(missed)")
    return Table("Which fault the event names", heads, rows, notes)


def detection_cells(found: Detection) -> tuple[str, ...]:
    errors = map(_errors, (found.onset_error, found.magnitude_error))
    return percent(found.probability), figure(found.delay.value), figure(found.delay_90), *errors


def interval(estimate: Estimate, digits: int = 3) -> str:
    value, low, high = (figure(v, digits) for v in (estimate.value, estimate.low, estimate.high))
    return f"{value} [{low}, {high}]"


def percent(share: Estimate) -> str:
    return f"{share.value:.1%} [{100 * share.low:.1f}, {100 * share.high:.1f}]"


def _between(time: Estimate) -> str:
    return interval(time, 2) if math.isfinite(time.value) else f"over {figure(time.low, 2)}"


def _errors(errors: Errors) -> str:
    return f"{figure(errors.mean, 2)}, {figure(errors.rms, 2)}" if errors.count else "-"


def _diagnosis(found: Detection) -> str:
    counts = sorted([*found.named.items(), ("(no name)", found.unnamed)], key=lambda c: -c[1])
    return ", ".join(f"{name} {n / found.runs:.0%}" for name, n in counts[:2] if n) or "-"
