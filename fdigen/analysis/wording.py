"""An analysis as tables, for the terminal and for a page."""

import math

from fdigen.analysis.pairs import ADVISED, DIFFICULT
from fdigen.analysis.result import Analysis, Frozen, Pair
from fdigen.analysis.structure.wording import structure_tables
from fdigen.errors import quoted
from fdigen.monitoring.tables import Table, as_text, figure

# A radius this close to 1 is a mode that neither grows nor decays.
MARGINAL = 1e-7
# Up to this many pairs, the easy ones are listed too.
FEW_PAIRS = 3


def describe(result: Analysis) -> str:
    return as_text([*tables(result), *structure_tables(result.structure)])


def tables(result: Analysis) -> list[Table]:
    threshold = f"The threshold is {result.threshold:.6g}: {result.threshold_origin}."
    every = [
        Table(f"{result.name} ({result.method})", (), (), [result.summary, threshold]),
        mode_table(result),
        fault_table(result),
        pair_table(result),
        disturbance_table(result),
    ]
    return [table for table in every if table.rows or table.notes]


def mode_table(result: Analysis) -> Table:
    modes, notes = result.modes, []
    if modes.unobservable:
        notes.append(f"Not observable: the outputs do not determine {quoted(modes.unobservable)}.")
    elif modes.states:
        notes.append("Observable: the outputs determine every state and unknown.")
    if modes.plant_radius:
        notes.append(f"The plant is {_stability(modes.plant_radius)}.")
    if modes.error_radius is not None:
        notes.append(f"The estimate's error is {_stability(modes.error_radius)}.")
    return Table("Observability and stability", (), (), notes)


def fault_table(result: Analysis) -> Table:
    kind = "delay at most" if result.guaranteed else "mean delay"
    rows = [
        (
            f.fault,
            f.detectable,
            figure(f.size) if f.size else "any",
            figure(f.delay),
            figure(f.clear_delay),
        )
        + (figure(f.slow_size),) * bool(result.horizon)
        for f in result.faults
    ]
    how = "for certain" if result.guaranteed else "9 times in 10"
    notes = [
        f"The smallest size is detected {how} within {result.window} samples, in operation like "
        f"'{result.operation}'. Delays are in samples."
    ]
    if passing := [f.fault for f in result.faults if f.detectable == "in passing"]:
        notes.append(f"The trace of {quoted(passing)} fades, so an alarm's end is no all-clear.")
    heads: tuple[str, ...] = ("fault", "detectable", "smallest size", kind, "at twice the size")
    if result.horizon:
        heads += (f"smallest within {result.horizon:,}",)
    notes += [_frozen(f.fault, f.frozen) for f in result.faults if f.frozen and f.size]
    return Table("Faults", heads, rows, [*notes, *result.notes])


def _frozen(fault: str, frozen: Frozen) -> str:
    start = f"If '{fault}' sticks where it stands, it is"
    if frozen.chance < 0.01:
        return f"{start} not found within the window: the signal moves too little."
    return (
        f"{start} found within the window {frozen.chance:.0%} of the time, after "
        f"{figure(frozen.delay)} samples on average."
    )


def pair_table(result: Analysis) -> Table:
    """The difficult pairs, hardest first, and a sentence for all the others."""

    def is_hard(pair: Pair) -> bool:
        return pair.confused or pair.difficulty > DIFFICULT

    ordered = sorted(
        result.pairs, key=lambda pair: (not pair.confused, not pair.sensors, -pair.difficulty)
    )
    if len(ordered) <= FEW_PAIRS:
        return Table("Telling faults apart", (), (), [pair.sentence for pair in ordered])
    hard = list(filter(is_hard, ordered))
    notes = [pair.sentence for pair in hard[:ADVISED]]
    if hard[ADVISED:]:
        notes.append(f"Also difficult: {len(hard) - ADVISED} more pair(s). --json lists them all.")
    if easy := [pair for pair in ordered if not is_hard(pair)]:
        others = f"The other {len(easy)} pairs are" if easy[1:] else "The other pair is"
        notes.append(f"{others if hard else f'All {len(easy)} pairs are'} told apart.")
        notes += [f"The hardest of them: {pair.sentence}" for pair in easy if pair.sizes][:1]
    return Table("Telling faults apart", (), (), notes)


def disturbance_table(result: Analysis) -> Table:
    faults = [found.fault for found in result.faults]
    rows = [
        (
            cost.disturbance,
            cost.treatment,
            *(_factor(cost.factors.get(f, math.nan)) for f in faults),
        )
        for cost in result.disturbances
    ]
    notes = ["Each smallest size is this many times what it would be without the disturbance."]
    notes += [cost.remark for cost in result.disturbances if cost.remark]
    heads = ("disturbance", "treatment", *faults)
    return Table("What disturbances cost", heads, rows, notes if rows else ())


def _factor(factor: float) -> str:
    if factor == math.inf:
        return "hides it"
    return "-" if math.isnan(factor) else f"x {factor:.2f}"


def _stability(radius: float) -> str:
    if abs(radius - 1) < MARGINAL:
        return "marginally stable: its slowest mode neither grows nor decays"
    if radius < 1e-3:
        return "stable: it dies out within a few samples"
    word, change = ("stable", "halves") if radius < 1 else ("unstable", "doubles")
    time = figure(abs(math.log(2) / math.log(radius)), 2)
    return f"{word}: its slowest mode {change} in {time} samples (radius {radius:.6g})"
