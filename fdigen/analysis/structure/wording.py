"""Structural findings as tables."""

from collections.abc import Iterator

from fdigen.analysis.structure.driver import Names, Structure
from fdigen.errors import quoted
from fdigen.monitoring.tables import Table

TITLE = "Structure, for faults of any shape"
# The most sets of sensors in the text, and the most names in them all.
SETS, NAMES = 8, 40
_GOALS = {"detection": "detect more faults", "isolation": "tell the most faults apart"}


def structure_tables(found: Structure) -> list[Table]:
    tables = [Table(TITLE, (), (), list(_findings(found)))]
    if found.mso is not None:
        count = f"There are {len(found.mso):,}."
        if "mso" in found.cut_short:
            count = f"These are the first {len(found.mso):,}: there may be more."
        rows = [(" ".join(labels), " ".join(_faults_in(found, labels))) for labels in found.mso]
        tables.append(Table("MSO sets", ("equations", "faults"), rows, [count]))
    return tables


def _findings(found: Structure) -> Iterator[str]:
    yield f"The redundancy is {found.redundancy}, in {len(found.equations)} equation(s)."
    if found.undetermined:
        yield f"The equations leave {quoted(found.undetermined)} open."
    if hidden := [fault for fault in found.faults if fault not in found.detectable]:
        yield f"Not detectable: {quoted(hidden)}."
    alone = [members[0] for members in found.classes if len(members) == 1]
    if alone and len(alone) == len(found.faults):
        yield "Every fault is detectable, and can be told from each other one."
    elif alone:
        yield f"Detectable, and told from each other fault: {quoted(alone)}."
    if mixed := [members for members in found.classes if len(members) > 1]:
        yield f"Detectable, but alike within each group: {', '.join(map(_braced, mixed))}."
    for goal, purpose in _GOALS.items():
        sets = found.sensors[goal]
        if not sets:
            yield f"The search for sensors that would {purpose} gave up."
        elif sets[0] and (goal == "detection" or sets != found.sensors["detection"]):
            shown = sets[: max(1, min(SETS, NAMES // len(sets[0])))]
            more = f" There are {'over ' * (goal in found.cut_short)}{len(sets)} such sets."
            more *= len(shown) < len(sets) or goal in found.cut_short
            yield f"To {purpose}, measure {' or '.join(map(_braced, shown))}.{more}"
    if mixed and found.sensors["isolation"] == ((),):
        yield "No further sensor would tell more faults apart."
    yield from found.differences or ["The model's numbers agree with its structure."]


def _braced(names: Names) -> str:
    return "{" + ", ".join(names) + "}"


def _faults_in(found: Structure, labels: Names) -> list[str]:
    held = {name for label in labels for name in found.equations[label]}
    return [fault for fault in found.faults if fault in held]
