"""`method: parity`: its tests as tables."""

from itertools import accumulate

import numpy as np

from fdigen.assembly.detector import Frame
from fdigen.design.parity.parity import PATIENCE, ParityDesign
from fdigen.kernels.events import Episodes
from fdigen.kernels.parity.diagnosis import Parity
from fdigen.kernels.parity.window import Relations, Weights, Window
from fdigen.kernels.signs import Signs

# Numba freezes a larger table by address, and then cannot cache the code.
LARGEST_TABLE = 120_000
# In windows: how long the statistic slides before it is summed in full.
LONGEST_SLIDE = 4


def assemble(design: ParityDesign, frame: Frame) -> Parity:
    names, groups, most = list(design.spec.faults), design.groups, len(design.diagnoses[-1])
    members = [[*map(names.index, d), *[-1] * (most - len(d))] for d in design.diagnoses]
    method = Parity(
        label="parity",
        verdict=frame.verdict,
        relations=_relations(design, frame.compiled),
        signs=Signs(label="signs", intake=frame.intake, window=design.event_window),
        groups=len(groups),
        has_bank=design.spec.detector.isolation == "bank",
        faults=np.array(members),
        first_diagnoses=np.cumsum([0, *(len(group.sets) for group in groups)]),
        first_tests=np.cumsum([1, *(len(group.tests) for group in groups)]),
        sizes=np.array([len(group.sets[0]) for group in groups]),
        delays=np.array([design.delays.get(name, 0) for name in names]),
        patience=PATIENCE * design.event_window,
    )
    frame.use_events(Episodes, reviser=method)
    return method


def _relations(design: ParityDesign, compiled: bool) -> Relations:
    main, outputs = design.main, len(design.spec.outputs)
    _, length, channels = main.table.shape
    relations, ends = list[np.ndarray](), []
    for test in design.tests:
        ends.append(len(relations) + np.array(test.counts))
        reaches = np.searchsorted(test.counts, np.arange(test.degrees), side="right")
        relations += [row[:n].ravel() for row, n in zip(test.table, reaches, strict=True)]
    leaving = main.leaving if compiled else None
    first_leaving = None if leaving is None else len(relations)
    relations += [] if leaving is None else [row.ravel() for row in leaving]
    weights, most = np.concatenate(relations), LARGEST_TABLE
    *earlier, last = (
        Weights(label=f"weights_{i}", first=at, end=at + most, table=weights[at : at + most])
        for i, at in enumerate(range(0, len(weights), most))
    )
    return Relations(
        label="relations",
        window=Window(label="window", length=length, channels=channels, outputs=outputs),
        earlier_weights=tuple(earlier),
        weights=last,
        starts=np.array([*accumulate(map(len, relations), initial=0)]),
        ends=np.array(ends),
        factors=design.factors[: 1 + (len(ends) > 1)],
        lengths=main.lengths,
        degrees=main.degrees,
        older=main.counts[-2],
        first_leaving=first_leaving,
        most_slides=LONGEST_SLIDE * length,
    )
