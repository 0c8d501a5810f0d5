"""Emits how a bank names a fault, and how it keeps an onset that has left its window."""

import math
from typing import Any

import numpy as np

from fdigen.design.kalman.bank import RANK_TOLERANCE
from fdigen.design.kalman.filter import SignatureSystem
from fdigen.emit.kalman.bank import BankEmitter
from fdigen.emit.layout import Field
from fdigen.scalar.program import Program
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.symbols import AGE


def emit_bank(emitter: BankEmitter, settled: SignatureSystem | None = None) -> None:
    """The bank and `_diagnose(s)`; or for a tracker, which names faults itself, only `_fit`.

    With `settled`, the bank has tables.
    """
    bank, columns, tracked = emitter.bank, emitter.columns, emitter.tracked is not None
    lasting, tabulated = bank.onset is None and not tracked, settled is not None
    emitter.emit(tabulated, lasting)
    tables = _tables(emitter)
    ranged = bool(np.isfinite(tables["ranges"]).any())
    emitter.template(
        "evidence", tables=tables, ranged=ranged, tracked=tracked, tolerance=RANK_TOLERANCE
    )
    if tracked:
        return
    emitter.add("evidence", len(columns.hypotheses), "scratch", "a statistic for each fault")
    if bank.joint:
        emitter.add("sweep", (columns.count + 1,) * 2, "scratch", "C and d, being solved")
    if lasting:
        _emit_lasting(emitter, settled)
    emitter.template("diagnosis", tabulated=tabulated, lasting=lasting, ranged=ranged)


def _tables(emitter: BankEmitter) -> dict[str, list]:
    """By hypothesis."""
    columns, panel = emitter.columns, emitter.panel
    indices = range(len(columns.hypotheses))
    commands = [[-1, -1, -1] for _ in indices]
    for size, command in columns.commands.items():
        rows = (columns.information_row(command, other) for other in (command, size))
        commands[size] = [command, *rows]
    return {
        "faults": [list(panel.spec.faults).index(column.fault) for column in columns.hypotheses],
        "tests": [panel.index(emitter.kind, columns.test_of(i)) for i in indices],
        "rows": [columns.information_row(i, i) for i in indices],
        "ranges": [
            panel.possible_sizes(column.fault) if column.role == "size" else (-math.inf, math.inf)
            for column in columns.hypotheses
        ],
        "commands": commands,
    }


def _emit_lasting(emitter: BankEmitter, settled: SignatureSystem | None) -> None:
    bank, columns, module = emitter.bank, emitter.columns, emitter.module
    kept, rows = 1 if bank.joint else len(columns.hypotheses), emitter.states + emitter.residuals

    def saved(name: str, size: int, meaning: str) -> Field:
        return emitter.add(name, size, "saved", meaning, added=True)

    saved("lasting_for", 1, "samples until the onsets that left the window are given up")
    # These are cleared together.
    saved("lasting", columns.rows, "their d, C and Gamma")
    saved("keeping", 1, "1 if there are any")
    saved("proven", 1, "1 once they have explained an alarm")
    saved("explained", bank.lanes + 1, "the best statistic just before each onset, in a ring")
    emitter.add("lasting_evidence", kept, "scratch", "their statistics")
    emitter.add("moved", (rows, columns.count), "scratch", "their next Gamma, and signatures")
    onsets = saved("lasting_onsets", kept, "by fault, or -1")
    shapes = emitter.add("lasting_shapes", columns.count, "scratch", "their profiles")
    emitter.add("leaving", columns.rows, "scratch", "the lane whose onset leaves the window")
    emitter.add("system", (rows, emitter.states), "scratch", "what carries a signature")
    emitter.add("incidence", (rows, len(bank.shaped)), "scratch", "what drives it")

    program = Program(f"_{emitter.prefix}take_lasting_shapes", "The profiles at the kept onsets.")
    values, k = module.signals.values(program), module.signals.sample.get(program)
    ages = [k - program.load(onsets.at(owner)) for owner in columns.owners[: columns.count]]
    pairs = zip(columns.all, ages, strict=True)
    shapes.store(program, [Evaluator({**values, AGE: age})(c.shape) for c, age in pairs])
    module.function(program)

    handoffs = _in_rows(emitter.system)
    known = np.concatenate([part.known.ravel() for part in handoffs])
    offsets = np.concatenate([part.offsets.ravel() for part in handoffs])
    emitter.template(
        "lasting",
        sources=np.where(np.equal(known, None), offsets, -1),  # type: ignore[call-overload]
        constants=np.array([value or 0.0 for value in known], dtype=float),
        settled=settled and np.concatenate([part.ravel() for part in _in_rows(settled)]),
    )


def _in_rows(system: SignatureSystem) -> tuple[Any, ...]:
    """In the order of the fields `system` and `incidence`."""
    return system.transition, system.readout, system.forcing, system.direct
