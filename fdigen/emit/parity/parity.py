"""Emits `method: parity`: the channels of each sample, the window tests, and the diagnosis."""

from itertools import accumulate

import numpy as np

from fdigen.design.parity.parity import PATIENCE, ParityDesign
from fdigen.emit.module import Module
from fdigen.scalar import ops
from fdigen.scalar.program import Program

# Numba freezes a larger table by address, and then cannot cache the code.
LARGEST_TABLE = 120_000


def emit(design: ParityDesign, module: Module) -> None:
    add, main = module.layout.add, design.main
    _, length, channels = main.table.shape
    add("window", (length, channels), "saved", "the channels, oldest sample first")
    add("lost", (length, channels), "saved", "1 for each of those that was missing")
    add("filled", 1, "saved", "how many samples the window holds")
    add("gaps", 1, "saved", "how many of its entries are lost")
    add("carried", 1, "saved", "the statistic without the oldest sample")
    add("highest", 1, "saved", "its peak since it was last summed in full")
    add("slides", 1, "saved", "samples until it is summed in full again")
    entering = main.counts[-1] - main.counts[-2]
    add("residual", entering, "detail", "the white relations that end with this sample")
    add("latest", (2, channels), "scratch", "this sample's channels, and 1 for each lost one")
    add("parities", main.degrees, "scratch", "a test's whitened residual")
    add("spoiled", (main.degrees,) * 2, "scratch", "the directions in it that lost entries reach")
    module.section("The window")
    module.function(_channels(design, module))
    _emit_tests(design, module)
    _emit_diagnosis(design, module)


def _channels(design: ParityDesign, module: Module) -> Program:
    program = Program(
        "_take_channels", "The outputs, and the equations' terms in measured signals."
    )
    signals, plant = module.signals, design.plant
    values = plant.channels(signals.values(program), module.space(program, False))
    usable = signals.usable.load(program, "usable", design.spec.outputs)
    good = [ops.differs(flag, 0.0) for flag in usable]
    good += [signals.are_fresh(program, needs) for needs in plant.needs]
    finite = [ops.is_finite(value) for value in values]
    kept = [ops.select(flag, value, 0.0) for flag, value in zip(finite, values, strict=True)]
    lost = [ops.select(ops.all_of(flags), 0.0, 1.0) for flags in zip(good, finite, strict=True)]
    module.layout["latest"].store(program, [*kept, *lost])
    return program


def _emit_tests(design: ParityDesign, module: Module) -> None:
    main = design.main
    _, length, channels = main.table.shape
    tests = [main, *(test for group in design.groups for test in group.tests)]
    rows: list[np.ndarray] = []
    ends = []
    for test in tests:
        ends.append(len(rows) + np.array(test.counts))
        reaches = np.searchsorted(test.counts, np.arange(test.degrees), side="right")
        rows += [row[:reach].ravel() for row, reach in zip(test.table, reaches, strict=True)]
    first_leaving = len(rows)
    rows += [] if main.leaving is None else [row.ravel() for row in main.leaving]
    weights = np.concatenate(rows)
    module.template(
        "parity/window.py.j2",
        tables=np.split(weights, range(LARGEST_TABLE, len(weights), LARGEST_TABLE)),
        table_size=LARGEST_TABLE,
        starts=np.array([*accumulate(map(len, rows), initial=0)]),
        ends=np.array(ends),
        factors=design.factors[: 1 + (len(tests) > 1)],
        floors=main.floors,
        leaving=None if main.leaving is None else (first_leaving, len(rows)),
        main=main,
        length=length,
        channels=channels,
        outputs=len(design.spec.outputs),
    )


def _emit_diagnosis(design: ParityDesign, module: Module) -> None:
    add, names, groups = module.layout.add, list(design.spec.faults), design.groups
    add("quiet", 1, "saved", "samples since the last alarm")
    add("first_sign", 1, "saved", "the sample at which this episode began")
    add("refuted", len(groups), "saved", "1 for each group that cannot explain it")
    add("trial", 1, "saved", "alarms that a fresh start must outlast; -1 before any fresh start")
    add("misfit", len(groups), "scratch", "the statistic of the test that is blind to each")
    add("explains", len(design.diagnoses), "scratch", "1 for each smallest diagnosis")
    add("revised", 1, "scratch", "1 if the open event is to take this diagnosis")
    most = len(design.diagnoses[-1])
    counts = [(len(group.sets), len(group.tests)) for group in groups]
    module.section("The diagnosis")
    module.template(
        "parity/diagnosis.py.j2",
        diagnoses=tuple(design.diagnoses),
        members=np.array([
            [*map(names.index, faults), *[-1] * (most - len(faults))] for faults in design.diagnoses
        ]),
        bounds=np.cumsum([(0, 1), *counts], axis=0),
        orders=np.array([len(group.sets[0]) for group in groups]),
        delays=np.array([design.delays.get(name, 0) for name in names]),
        window=design.event_window,
        patience=PATIENCE * design.event_window,
    )  # fmt: skip
