"""Dead time. Outside loops it is moved back to the drivers, where sampling it is exact."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from fdigen.errors import Place
from fdigen.model.diagrams.blocks import Block, Blocks, Driver, Late, undelayed, whole_if_near
from fdigen.model.diagrams.network import LARGEST, loops
from fdigen.model.diagrams.realization import System, product
from fdigen.model.zoh import hold_matrices
from fdigen.spec import maxima

# A driver, a whole number of samples ago.
Tap = tuple[Driver, int]


def moved_to_drivers(
    diagram: Blocks, outputs: Sequence[Hashable]
) -> tuple[list[Block], list[Late]]:
    """Blocks with no delay, between nodes that are now pairs of a node and how late it is."""
    labels = loops([(block.target, block.source) for block in diagram.blocks])
    feeding = defaultdict(list)
    for block in diagram.blocks:
        if block.delay and labels[block.target] == labels[block.source]:
            block = undelayed(block, diagram.approximated(block.delay, block.line))
        feeding[block.target].append(block)

    nodes = [(output, 0.0) for output in outputs]
    blocks, seen = [], set(nodes)
    for node, late in nodes:
        for block in feeding[node]:
            source = (block.source, whole_if_near(round(late + block.delay, 12)))
            if source[1] > maxima.LAG or len(nodes) > 5 * LARGEST:
                raise block.line.place.error(
                    f"the diagram is past the limit of {5 * LARGEST} points, or of "
                    f"{maxima.LAG} samples of dead time along one path"
                )
            blocks.append(replace(block, target=(node, late), source=source, delay=0.0))
            if source not in seen:
                seen.add(source)
                nodes.append(source)
    return blocks, [(node, late) for node, late in nodes if isinstance(node, Driver)]


def sampled(
    system: System, inputs: Sequence[Late], period: float | None
) -> tuple[System, list[Tap]]:
    """With whole lags. A `period` holds the drivers.

    A driver that is a fraction late has acted for the rest of the period by the next sample.
    That effect is left out of the state and put in the feedthrough, so it needs no state.
    """
    taps = list(dict.fromkeys((driver, math.ceil(late)) for driver, late in inputs))
    b, d = np.zeros((system.order, len(taps))), np.zeros((len(system.d), len(taps)))
    a, held = system.a, np.eye(system.order)
    if period is not None and system.order:
        a, held = hold_matrices(system.a, period)
    for i, (driver, late) in enumerate(inputs):
        tap = taps.index((driver, math.ceil(late)))
        moved, seen = product(held, system.b[:, i]), system.d[:, i]
        if late % 1 and period is not None and system.order:
            carried, since = hold_matrices(system.a, (1 - late % 1) * period)
            moved, seen = carried @ moved, seen + system.c @ since @ system.b[:, i]
        b[:, tap] += moved
        d[:, tap] += seen
    return System(a, b, system.c, d, system.names), taps


def with_registers(
    system: System, taps: Sequence[Tap], supplied: Callable[[Tap], int], place: Place
) -> tuple[System, list[Tap]]:
    """Each tap is `supplied` at some lag, and shift registers make up the rest."""
    depths: dict[Tap, int] = {}
    for tap in taps:
        head = (tap[0], supplied(tap))
        depths[head] = max(depths.get(head, 0), tap[1] - head[1])
    heads, size = list(depths), sum(depths.values())
    if system.order + size > LARGEST:
        raise place.error(
            f"with a state for each sample of dead time, the diagram is past the limit of "
            f"{maxima.STATES} states. Lengthen 'sample_time'"
        )
    # The columns are the registers and then the heads.
    places = [(head, age) for head in heads for age in range(1, depths[head] + 1)]
    index = {key: i for i, key in enumerate([*places, *((head, 0) for head in heads)])}
    unit = np.eye(len(index))
    reads = unit[[index[(tap[0], supplied(tap)), tap[1] - supplied(tap)] for tap in taps]]
    shifts = unit[[index[head, age - 1] for head, age in places]]
    moves, seen = np.vstack([system.b @ reads, shifts]), system.d @ reads
    a = block_diag(system.a, np.zeros((size, size)))
    a[:, system.order :] = moves[:, :size]
    c, names = np.hstack([system.c, seen[:, :size]]), (*system.names, *["delay"] * size)
    return System(a, moves[:, size:], c, seen[:, size:], names), heads
