"""An evaluation on logs as sentences and tables, for the terminal and for a page."""

import math
from collections.abc import Iterator

from fdigen.evaluation.log_result import Incident, Injected, LogEvaluation
from fdigen.monitoring.tables import Table, as_text, figure, share
from fdigen.records.times import readable_column

# A share of untested samples that deserves a word.
NOTABLE = 0.01
LISTED = 20
LONGEST_LABEL = 60


def describe(result: LogEvaluation) -> str:
    title = (
        f"{result.name} ({result.method}) on {'labelled' if result.labelled else 'healthy'} logs"
    )
    verdict = Table(title, (), (), [health(result), *shortcomings(result)])
    tables = [verdict, *[incident_table(result)] * bool(result.incidents)]
    return as_text([*tables, *[fault_table(result)] * bool(result.faults), log_table(result)])


def health(result: LogEvaluation) -> str:
    count, events = len(result.recordings), result.false_events
    left_out = sum(log.left_out for log in result.recordings)
    text = (
        f"{result.samples:,}{' healthy' * result.labelled} samples in {count} "
        f"recording{'s' * (count > 1)} give {events or 'no'} false event{'s' * (events > 1)}, and "
        f"{share(result.alarm_share)} of them alarm."
    )
    if result.incidents:
        total = len(result.incidents)
        text = f"It finds {found(result)} incident{'s' * (total > 1)}. {text}"
    elif result.labelled:
        text = f"The labels show no incident. {text}"
    if left_out and not result.incidents:
        text += f" Another {left_out:,} are left out."
    if result.invalid_share:
        text += f" 'valid_when' leaves out {share(result.invalid_share)} of the samples."
    if result.untested_share - result.invalid_share > NOTABLE:
        in_all = ", in all," * bool(result.invalid_share)
        text += f" But {share(result.untested_share)}{in_all} could not be tested."
    if events > result.allowed_events:
        text += " That is more than the spec's rate allows."
    if wrong := sum(incident.right is False for incident in result.incidents):
        text += f" It gives {wrong:,} incident{'s' * (wrong > 1)} a wrong name."
    return text


def found(result: LogEvaluation) -> str:
    return f"{sum(incident.found for incident in result.incidents)} of {len(result.incidents)}"


def incident_table(result: LogEvaluation) -> Table:
    heads = ("recording", "samples", "from", "truth", "found", "delay", "named", "cleared")
    times = readable_column([incident.start_time for incident in result.incidents])
    rows = [_incident_cells(*pair) for pair in zip(result.incidents, times, strict=True)]
    hidden = {0: len(result.recordings) == 1, 2: not any(times)}
    heads_, *cells = ([c for i, c in enumerate(row) if not hidden.get(i)] for row in (heads, *rows))
    note = (
        "The delay is in samples from an incident's start until the alarm came on, and 'cleared' "
        "from its end until the alarm was off. An alarm that was already on does not find it."
    )
    return Table("Incidents", heads_, cells, [note])


def _incident_cells(one: Incident, time: str) -> tuple[str, ...]:
    missed = "no, already on" if one.already_on else "no" if one.tested else "no, not tested"
    truth = one_line(one.truth)
    cleared = "not seen" if one.cleared is None else f"{one.cleared:,}"
    return (
        one.recording,
        f"{one.start} to {one.end}",
        time,
        truth if len(truth) <= LONGEST_LABEL else f"{truth[: LONGEST_LABEL - 3]}...",
        "yes" if one.found else missed,
        "-" if one.delay is None else f"{one.delay:,}",
        (one.named or "-") + " (wrong)" * (one.right is False),
        cleared if one.found or one.already_on or one.cleared else "-",
    )


def one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in " ".join(text.split()))


def shortcomings(result: LogEvaluation) -> Iterator[str]:
    if result.faults and not any(fault.cases for fault in result.faults):
        yield "No fault could be tried: the logs have no quiet stretch in which one would show."
        return
    for fault in result.faults:
        yield from _shortcoming(fault)


def _shortcoming(f: Injected) -> Iterator[str]:
    at = "" if math.isnan(f.tried) else f"even at {figure(f.tried)}, "
    finds = f"{at}it finds {f.found} of {f.cases} cases within {f.within} samples"
    outside = f" It would take {figure(f.size)}, outside the fault's range." * f.outside_range
    if not f.cases:
        yield f"'{f.fault}' would change nothing in these logs, so they cannot show if it is found."
    elif f.useless:
        yield f"The detector is useless for '{f.fault}': {finds}.{outside}"
    elif math.isinf(f.size) or f.outside_range:
        yield f"The detector is unreliable for '{f.fault}': {finds}.{outside}"
    elif f.beyond_span:
        yield (
            f"The detector is of little use for '{f.fault}': at {figure(f.size)}, it moves a "
            "signal further than that moves in all the logs."
        )
    elif f.needs_feedback:
        yield (
            f"The detector is of little use for '{f.fault}': it takes {figure(f.size)}, with the "
            f"command raised {1 / (1 + f.size):.2g} times to make up for that."
        )


def fault_table(result: LogEvaluation) -> Table:
    heads = ("fault", "smallest size", "tried at", "found", "delay", "named", "wrong name")
    notes = [
        f"The smallest size is found 9 times in 10 within {result.within} samples. The rest is for "
        "the size tried, and the delay is the median, in samples."
    ]
    if longer := [f for f in result.faults if f.within != result.within]:
        times = ", ".join(f"'{f.fault}' has {f.within}" for f in longer[:LISTED])
        notes.append(f"Some need more samples: {times}.")
    if modelled := [f"'{f.fault}'" for f in result.faults if f.through_model]:
        notes.append(f"The model gave the effect of {', '.join(modelled)}.")
    return Table("Faults put into the logs", heads, [_cells(f) for f in result.faults], notes)


def _cells(f: Injected) -> tuple[str, ...]:
    wrong = f"{f.wrong}" + f" ({f.mistaken_for})" * bool(f.wrong)
    size = "none is" if math.isinf(f.size) else figure(f.size)
    return (
        f.fault,
        size,
        figure(f.tried),
        f"{f.found}/{f.cases}",
        figure(f.delay),
        f"{f.named}",
        wrong,
    )


def log_table(result: LogEvaluation) -> Table:
    logs = sorted(result.recordings, key=lambda log: -log.peak)
    rows = [
        (
            log.name,
            f"{log.samples:,}",
            f"{log.events:,}" + f", from sample {log.first_event}" * bool(log.events),
            share(log.alarms / max(log.samples - log.invalid, 1)),
            figure(log.peak),
        )
        for log in logs[:LISTED]
    ]
    notes = [f"The threshold is {result.threshold:.4g}."]
    idle = [log.name for log in logs if log.invalid == log.samples]
    notes += [f"'valid_when' is never true in {', '.join(idle[:LISTED])}."] * bool(idle)
    notes += [f"{len(logs) - LISTED:,} more recordings peak lower."] * (len(logs) > LISTED)
    title = "The logs' healthy samples" if result.labelled else "The logs as they are"
    return Table(title, ("", "samples", "events", "alarms", "peak"), rows, notes)
