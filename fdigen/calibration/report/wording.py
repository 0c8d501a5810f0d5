"""A calibration's result as text."""

import math
from collections.abc import Iterator

from fdigen.calibration.result import Calibration, Fitted, Residual, Simulated
from fdigen.design.base import UNDETECTABLE
from fdigen.errors import quoted
from fdigen.evaluation import log_wording
from fdigen.monitoring.tables import Table, as_text, figure, share
from fdigen.records.times import readable_column

FITTED_HEADS = ("", "before", "after", "standard error", "")
RESIDUAL_HEADS = ("", "mean", "variance", "correlation", "kurtosis", "past 3 std", "block variance")
IDEAL = ("(white noise)", "0", "1", "0", "3", "0.27%", "1")
NO_ADVICE = "Nothing: the residual shows no clear departure from white noise."
NONE_HELPS = "No change was tried. The notes on the residual say what the model lacks."
KINDS = {"gap": "after a gap", "noise": "noise or wild readings"}


def describe(result: Calibration) -> str:
    parts = [verdict(result), stretch_table(result), fault_table(result), advice(result)]
    parts += [
        fitted_table(result),
        asset_table(result),
        threshold_table(result),
        residual_table(result),
    ]
    return as_text(table for table in parts if table.rows or table.notes)


def verdict(result: Calibration) -> Table:
    notes = [*filter(None, [worse(result.simulated)]), log_wording.health(result.on_logs)]
    notes += [*_screened(result), *_held_out(result), _support(result)]
    notes += [*log_wording.shortcomings(result.on_logs)]
    notes += [f"The new spec has {change}" for change in result.changes]
    return Table("Verdict on the new spec", (), (), notes)


def worse(simulated: Simulated | None) -> str | None:
    if simulated is None or not simulated.is_worse:
        return None
    return (
        "The new parameters simulate left-out data worse than the given ones: over "
        f"{simulated.horizon} samples, their error is {simulated.ratio:.3g} times as large."
    )


def stretch_table(result: Calibration) -> Table:
    """The longest of them. Glitches are only counted."""
    long = [one for one in result.stretches if one.kind != "glitch"]
    shown = sorted(long, key=lambda one: (one.recurs, one.start - one.end))[: log_wording.LISTED]
    rows = [
        (
            one.recording,
            one.signal,
            f"{one.start} to {one.end - 1}",
            " to ".join(readable_column([one.first_time, one.last_time])).removeprefix(" to "),
            KINDS.get(one.kind, one.kind),
            "left out" if one.left_out else "kept, as model error" if one.recurs else "kept",
        )
        for one in sorted(shown, key=lambda one: (one.log, one.start))
    ]
    heads = ("recording", "signal", "samples", "times", "looks like", "")
    notes = [f"And {len(long) - len(shown):,} shorter ones."] * (len(long) > len(shown))
    return Table("Stretches that disagree with the rest", heads, rows, notes)


def _screened(result: Calibration) -> Iterator[str]:
    dirt = [one for one in result.stretches if one.kind != "glitch" and not one.recurs]
    if not dirt:
        return
    what = f"{len(dirt):,} stretch{'es' * (len(dirt) > 1)} of "
    what += quoted(list(dict.fromkeys(one.signal for one in dirt)))
    if not dirt[0].left_out:
        yield f"As asked, the fit and the limits cover {what} that would have been left out."
        return
    yield (
        f"{result.left_out:,} samples ({share(result.left_out_share)}) disagree with the rest, in "
        f"{what}, and were left out. The detector will alarm on the like. If the plant and its "
        "sensors were healthy there, give --no-screen."
    )


def _held_out(result: Calibration) -> Iterator[str]:
    found, events = result.validation, result.validation.held_out_events
    if found.held_out:
        yield (
            f"With {found.held_out} left out in turn, limits from the rest give {events or 'no'} "
            f"false event{'s' * (events > 1)} on them, and {share(found.held_out_alarm_share)} of "
            "their samples alarm."
        )


def fault_table(result: Calibration) -> Table:
    table = log_wording.fault_table(result.on_logs)
    if not table.rows:
        return table._replace(notes=())
    if result.design.probe is not None:
        return table
    sure = [figure(size) if size < UNDETECTABLE else "none is" for size in result.sizes.values()]
    rows = [(*row, size) for row, size in zip(table.rows, sure, strict=True)]
    return table._replace(heads=(*table.heads, "guaranteed size"), rows=rows)


def advice(result: Calibration) -> Table:
    ranked = [f"{rank}. {text}" for rank, text in enumerate(result.advice, 1)]
    nothing = NONE_HELPS if result.findings else NO_ADVICE
    return Table("What to change", (), (), ranked or [nothing])


def fitted_table(result: Calibration) -> Table:
    rows, notes = [fitted_cells(entry) for entry in result.fitted], []
    if found := result.simulated:
        if found.criterion == "simulation":
            notes.append(
                "The model is not exact, and the likelihood would have bent its parameters. So "
                "they were fitted by simulation, and the noise afterwards."
            )
        errors = [
            f"{figure(found.given[name])} to {figure(error)} for '{name}'"
            for name, error in found.fitted.items()
        ]
        change = ", ".join(errors) if len(errors) < 5 else f"1 to {found.ratio:.3g}, relatively"
        notes.append(
            f"On left-out data, the error of simulating {found.horizon} samples went from {change}"
            + (", before each asset got its own values." if found.pooled else ".")
        )
    return Table("Fitted values", FITTED_HEADS, rows, notes)


def asset_table(result: Calibration) -> Table:
    names = list(next(iter(result.assets.values()), ()))
    rows = [(asset, *(f"{own[n]:.5g}" for n in names)) for asset, own in result.assets.items()]
    more = len(rows) - log_wording.LISTED
    notes = [f"And {more:,} more."] * (more > 0)
    return Table("Each asset's own values", ("", *names), rows[: log_wording.LISTED], notes)


def residual_table(result: Calibration) -> Table:
    if not result.residuals:
        return Table("", (), ())
    title = f"Whitened residual, in blocks of {result.residuals[0].block}"
    return Table(
        title, RESIDUAL_HEADS, [*map(residual_cells, result.residuals), IDEAL], result.findings
    )


def fitted_cells(entry: Fitted) -> tuple[str, ...]:
    error = "" if entry.error is None or math.isinf(entry.error) else f"{entry.error:.2g}"
    mark = "x " * entry.is_factor
    return entry.name, f"{mark}{entry.before:.5g}", f"{mark}{entry.after:.5g}", error, entry.remark


def residual_cells(r: Residual) -> tuple[str, ...]:
    moments = f"{r.mean:.3f}", f"{r.variance:.3g}", f"{r.correlation:.3f} at lag {r.lag}"
    return r.output, *moments, f"{r.kurtosis:.3g}", f"{r.tail_share:.2%}", f"{r.block_variance:.3g}"


def threshold_table(result: Calibration) -> Table:
    found, events = result.validation, result.validation.events
    peak = f"peaked at {found.peak:.3g} ({found.peak_recording}, sample {found.peak_sample})"
    note = (
        f"The statistic {peak}. If the model held exactly, {found.model_threshold:.3g} would "
        f"give {found.false_alarm_rate:g} false alarms per sample."
        if found.false_alarm_rate
        else f"With {found.how} left out, the statistic {peak}, and {found.samples:,} samples gave "
        f"{events or 'no'} false event{'s' * (events > 1)}."
    )
    return Table(f"Threshold {found.threshold:g}", (), (), [note])


def _support(result: Calibration) -> str:
    found, spec = result.validation, result.design.spec
    span, rate = spec.sample_time / found.supported_rate, found.false_alarm_rate
    text = (
        f"This much data supports a rate of {found.supported_rate:.2g} false events per sample"
        + f", one in {_duration(span)}," * ("sample_time" in spec.document)
        + " with 95% confidence."
    )
    if rate and rate * found.samples < 3:
        text += f" To confirm the {rate:g} that was asked for takes {3 / rate:.2g} healthy samples."
    return text


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
