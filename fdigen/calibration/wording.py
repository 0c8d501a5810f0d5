"""A calibration's result as text."""

import math
import textwrap
from collections.abc import Iterator, Sequence

from fdigen.calibration.result import Calibration, Fitted, Residual

WIDTH = 100
FITTED_HEADS = ("", "before", "after", "standard error", "")
RESIDUAL_HEADS = ("", "mean", "variance", "correlation", "kurtosis", "past 3 std", "block variance")
IDEAL = ("(white noise)", "0", "1", "0", "3", "0.27%", "1")
NO_ADVICE = "Nothing: on left-out data the residual shows no clear departure from white noise."


def describe(result: Calibration) -> str:
    samples, count = sum(len(trace.statistic) for trace in result.traces), len(result.traces)
    lines = [f"Fitted to {samples:,} samples in {count} recording{'s' * (count > 1)}"]
    if result.fitted:
        lines += _table([FITTED_HEADS, *map(fitted_cells, result.fitted)])
    if result.residuals:
        lines += [
            "",
            f"Whitened residual on left-out data, in blocks of {result.residuals[0].block}",
        ]
        lines += _table([RESIDUAL_HEADS, *map(residual_cells, result.residuals), IDEAL])
    lines += ["", f"Threshold {result.validation.threshold:g}"]
    lines += _paragraphs(threshold_sentences(result))
    lines += ["", size_title(result), *_table(list(map(size_cells, result.sizes.items())))]
    lines += ["", "What to change", *_paragraphs(result.advice or [NO_ADVICE], "- ")]
    return "\n".join(lines)


def fitted_cells(entry: Fitted) -> tuple[str, ...]:
    error = "" if entry.error is None or math.isinf(entry.error) else f"{entry.error:.2g}"
    mark = "x " * entry.is_factor
    return entry.name, f"{mark}{entry.before:.5g}", f"{mark}{entry.after:.5g}", error, entry.remark


def residual_cells(r: Residual) -> tuple[str, ...]:
    return (
        r.output,
        f"{r.mean:.3f}",
        f"{r.variance:.3g}",
        f"{r.correlation:.3f} at lag {r.lag}",
        f"{r.kurtosis:.3g}",
        f"{r.tail_share:.2%}",
        f"{r.block_variance:.3g}",
    )


def size_title(result: Calibration) -> str:
    if not result.validation.false_alarm_rate:
        return "Smallest fault that is sure to be detected"
    window = result.design.event_window
    return f"Smallest fault that is detected 9 times in 10, within {window} samples"


def size_cells(item: tuple[str, float]) -> tuple[str, ...]:
    name, size = item
    return name, f"{size:.3g}" if size < 1e13 else "none is"


def threshold_sentences(result: Calibration) -> Iterator[str]:
    found = result.validation
    yield (
        f"With {found.how} left out, the statistic peaked at {found.peak:.3g} "
        f"({found.peak_recording}, sample {found.peak_sample}), and {found.samples:,} samples gave "
        f"{found.events or 'no'} false event{'s' * (found.events > 1)}."
    )
    span = result.design.spec.sample_time / found.supported_rate
    timed = "sample_time" in result.design.spec.document
    yield (
        f"This much data supports a rate of {found.supported_rate:.2g} false events per sample"
        + f", one in {_duration(span)}," * timed
        + " with 95% confidence."
    )
    if rate := found.false_alarm_rate:
        source = (
            f"The threshold is for {rate:g} false alarms per sample. If the model held exactly, "
            f"{found.model_threshold:.3g} would do."
        )
        if rate * found.samples < 3:
            source += (
                f" That rate is extrapolated from the tail of the statistic: to confirm it takes "
                f"{3 / rate:.2g} healthy samples."
            )
        yield source


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def _paragraphs(texts: Iterator[str] | Sequence[str], mark: str = "") -> list[str]:
    indents = f"  {mark}", " " * (2 + len(mark))
    wrapper = textwrap.TextWrapper(WIDTH, *indents, break_long_words=False, break_on_hyphens=False)
    return [line for text in texts for line in wrapper.wrap(text)]
