"""The independent parts of a plant. A filter's matrices have zeros between them, for ever.

States and outputs are in one block if an equation or a noise links them. Known signals link
nothing. Nor do faults, whose sizes the filter does not estimate: one may enter several blocks.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csgraph

from fdigen.model.discrete import DiscreteModel

# Above this many states and outputs, loops compile much sooner and run about as fast.
LARGEST_UNROLLED = 13

Pattern = NDArray[np.bool_]
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Packing:
    """How a matrix that is zero outside `pattern` is stored. If `tight`, each row closes up."""

    pattern: Pattern
    tight: bool

    @cached_property
    def places(self) -> Indices:
        """Where each entry of the pattern lies in its row."""
        return np.cumsum(self.pattern | (not self.tight), axis=1) - 1

    @property
    def width(self) -> int:
        return int((self.columns if self.tight else self.pattern).shape[1])

    @cached_property
    def columns(self) -> Indices:
        """Each row's columns in the pattern, and then others, so that all rows have as many."""
        most = self.pattern.sum(axis=1).max(initial=1)
        return np.argsort(~self.pattern, axis=1, kind="stable")[:, :most]

    def packed(self, whole: Any) -> Any:
        rows = np.zeros((len(whole), self.width), dtype=whole.dtype)
        rows[self._stored] = whole[self.pattern]
        return rows

    def unpacked(self, rows: Any) -> Any:
        whole = np.full(self.pattern.shape, 0.0, dtype=rows.dtype)
        whole[self.pattern] = rows[self._stored]
        return whole

    @property
    def _stored(self) -> tuple[Any, Any]:
        return np.nonzero(self.pattern)[0], self.places[self.pattern]


@dataclass(frozen=True)
class Blocks:
    """The block of each state and of each output, and by block the shaped faults that enter it."""

    states: Indices
    outputs: Indices
    faults: Pattern
    recursive: bool = False

    @classmethod
    def whole(cls, model: DiscreteModel) -> "Blocks":
        """All in one."""
        plant = model.plant
        states, outputs = (np.zeros(len(rows), dtype=int) for rows in (plant.states, plant.outputs))
        shaped = sum(fault.profile is not None for fault in plant.spec.faults.values())
        return cls(states, outputs, np.ones((1, shaped), dtype=bool))

    @classmethod
    def of(cls, model: DiscreteModel, ignored: Collection[str]) -> "Blocks":
        """`ignored` are the unknown inputs, which link what they enter as noises do."""
        spec, size, count = model.plant.spec, len(model.plant.states), len(model.variables)
        recursive = spec.detector.search == "recursive"
        whole = replace(cls.whole(model), recursive=recursive)
        # A tracker estimates the faults' sizes, and its rules index whole matrices.
        if spec.detector.after_alarm == "track":
            return whole
        # The nodes are the variables, and then the outputs.
        uses = [
            (row + count * (kind == "outputs"), variable)
            for kind, function in model.functions.items()
            for row, variable in function.slopes
        ]
        apart = {size + i for i, name in enumerate(spec.faults) if name not in ignored}
        links = np.array([use for use in uses if use[1] not in apart], dtype=int).reshape(-1, 2)
        nodes = count + len(spec.outputs)
        graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(nodes, nodes))
        labels = csgraph.connected_components(graph, directed=False)[1]
        own = np.r_[:size, count:nodes]
        _, labels[own], sizes = np.unique(labels[own], return_inverse=True, return_counts=True)
        if len(sizes) == 1 or sizes.max() > LARGEST_UNROLLED:
            return whole
        enters = np.zeros((len(sizes), count), dtype=bool)
        for row, variable in uses:
            enters[labels[row], variable] = True
        shaped = [size + i for i, f in enumerate(spec.faults.values()) if f.profile is not None]
        return cls(labels[:size], labels[count:], enters[:, shaped], recursive)

    @property
    def split(self) -> bool:
        return len(self.faults) > 1

    @property
    def looped(self) -> bool:
        """Unrolled code skips the zeros between blocks as it is traced."""
        return not self.split and len(self.states) + len(self.outputs) > LARGEST_UNROLLED

    @property
    def unrolls_all(self) -> bool:
        """Whether even the sums that only an alarm needs are unrolled, to keep every step short."""
        return self.split or (self.recursive and not self.looped)

    @property
    def covariance(self) -> Packing:
        return self._saved(linked(self.states, self.states))

    def effects(self, places: Sequence[int]) -> Packing:
        """Of Gamma, with a column for each of these shaped faults."""
        return self._saved(self.faults[self.states][:, places])

    @property
    def system(self) -> Packing:
        """Of `Filter.system`."""
        rows = np.concatenate([self.states, self.outputs])
        return Packing(np.hstack([linked(rows, self.states), self.faults[rows]]), self.split)

    def _saved(self, pattern: Pattern) -> Packing:
        """Released states of the window search hold these matrices with all their zeros."""
        return Packing(pattern, self.split and self.recursive)


def linked(rows: Indices, columns: Indices) -> Pattern:
    return np.asarray(rows[:, None] == columns)
