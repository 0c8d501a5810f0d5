"""The report of `fdigen analyze`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from fdigen.analysis import Analysis, wording
from fdigen.analysis.structure import Structure
from fdigen.analysis.structure.driver import Diagnosability
from fdigen.analysis.structure.wording import structure_tables
from fdigen.design.base import Design
from fdigen.report.drawing import COLOURS, GREY, INK, RED, WIDTH, inline, label, styled
from fdigen.report.model import design_sections
from fdigen.report.page import Block, Plot, Section, from_table, page, write_page
from fdigen.spec.types import Spec

# In inches: the largest cell of a matrix, and the room for its names.
CELL, MARGIN = 0.3, 1.5
# Smaller cells get no names.
LEGIBLE = 0.05


def write_structure(path: Path, spec: Spec, found: Structure) -> None:
    write_page(path, page("structure report", spec, _headlines(found), _sections(found)))


def write_analysis(path: Path, design: Design, result: Analysis) -> None:
    sections = [Section("Findings", findings(result)), *_sections(result.structure)]
    sections += design_sections(design)
    write_page(path, page("analysis report", design, _headlines(result.structure), sections))


def findings(result: Analysis) -> list[Block]:
    """Without the first table, which the section on the detector repeats."""
    return [block for table in wording.tables(result)[1:] for block in from_table(table)]


def _headlines(found: Structure) -> dict[str, str]:
    return {
        "redundancy": str(found.numerical.redundancy),
        "detectable in any shape": f"{len(found.numerical.detectable)} of {len(found.faults)}",
        "classes of faults": str(len(found.numerical.classes)),
    }


def _sections(found: Structure) -> list[Section]:
    summary, *sets = structure_tables(found)
    with styled():
        return [
            Section(summary.title, from_table(summary, titled=False)),
            Section("Isolability", [_isolability(found)] if found.faults else []),
            Section("Equations and unknowns", list(_incidence(found))),
            *(Section(table.title, from_table(table, titled=False)) for table in sets),
        ]


def _isolability(found: Structure) -> Plot:
    grouped = [fault for members in found.classes for fault in members]
    names = [*grouped, *(fault for fault in found.faults if fault not in grouped)]

    def explained(by: Diagnosability) -> np.ndarray:
        return np.array([[a not in by.detectable or by.alike(a, b) for b in names] for a in names])

    structural, numerical = explained(found), explained(found.numerical)
    figure, axes, dot = _grid(names, names)
    axes.set(ylabel="present fault", xlabel="could be taken for")
    for cells, ink, face, meaning in (
        (structural & numerical, INK, INK, "by structure and numbers"),
        (~structural & numerical, RED, RED, "by the numbers alone"),
        (structural & ~numerical, INK, "none", "by structure alone"),
    ):
        if cells.any():
            down, across = np.nonzero(cells)
            axes.scatter(across, down, dot, face, edgecolors=ink, label=meaning)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.6)
    caption = "A dot means that the row's fault could pass for the column's. The best case is the "
    return inline(figure, caption + "diagonal alone. An undetectable fault fills its row.")


def _incidence(found: Structure) -> Iterator[Block]:
    """In Dulmage and Mendelsohn's order: open unknowns, solved ones, and checked ones."""

    def part(equation: str) -> int:
        if equation in found.overdetermined:
            return 2
        return int(found.matching[equation] not in found.undetermined)

    rows = sorted(found.equations, key=lambda e: (part(e), e not in found.matching))
    solved = [found.matching[equation] for equation in rows if equation in found.matching]
    unknowns = [*(name for name in found.undetermined if name not in solved), *solved]
    columns = [*unknowns, *found.faults]
    if not (rows and columns):
        return
    figure, axes, dot = _grid(rows, columns)
    axes.set(ylabel="equation")
    top = left = 0
    for index, name in enumerate(("underdetermined", "just determined", "overdetermined")):
        members = [equation for equation in rows if part(equation) == index]
        width = sum(e in found.matching for e in members) if index else len(found.undetermined)
        if members:
            corner, ink = (left - 0.5, top - 0.5), COLOURS[(4, 5, 2)[index]]
            axes.add_patch(Rectangle(corner, width, len(members), fc=ink, alpha=0.2, label=name))
        top, left = top + len(members), left + width
    cells = np.array([[name in found.equations[row] for name in columns] for row in rows])
    is_fault = np.arange(len(columns)) >= len(unknowns)
    for chosen, ink, meaning in ((~is_fault, INK, "unknown"), (is_fault, RED, "fault")):
        down, across = np.nonzero(cells & chosen)
        axes.scatter(across, down, dot, ink, linewidths=0, label=meaning)
    axes.axvline(len(unknowns) - 0.5, color=GREY)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.6)
    caption = "What each equation holds. Only a fault in an overdetermined one can be detected."
    yield inline(figure, caption)


def _grid(rows: Sequence[str], columns: Sequence[str]) -> tuple[Figure, Axes, float]:
    """An empty matrix with square cells, and the area of a dot in it."""
    cell = min(CELL, (WIDTH - 2.4 * MARGIN) / len(columns), 1.4 * WIDTH / len(rows))
    below = 0.45 + 0.07 * max(len(label(name)) for name in columns)
    width, height = cell * len(columns), cell * len(rows)
    whole = max(height, 0.9) + below + 0.1
    figure = Figure(figsize=(WIDTH, whole))
    axes = figure.add_axes(
        (MARGIN / WIDTH, 1 - (height + 0.1) / whole, width / WIDTH, height / whole)
    )
    for axis, names, turn in ((axes.xaxis, columns, 90), (axes.yaxis, rows, 0)):
        shown = list(map(label, names)) if cell >= LEGIBLE else []
        axis.set_ticks(range(len(shown)), shown, rotation=turn, fontsize=min(9, 66 * cell))
    axes.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(rows) - 0.5, -0.5), axisbelow=True)
    axes.tick_params(length=0)
    axes.grid(color="#e3e8ee", linewidth=0.5)
    return figure, axes, (40 * cell) ** 2
