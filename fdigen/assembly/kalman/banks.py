"""The parts of a GLR bank."""

import math
from typing import Any

import numpy as np

from fdigen.assembly.detector import Frame
from fdigen.assembly.kalman.filters import blocks_of
from fdigen.design.kalman import bank as designs
from fdigen.design.kalman.blocks import Packing
from fdigen.design.kalman.columns import Columns
from fdigen.design.kalman.filter import SignatureSystem
from fdigen.design.kalman.panel import Panel
from fdigen.kernels.kalman.bank import Bank, JointBank
from fdigen.kernels.kalman.filters import Filter
from fdigen.kernels.kalman.hypotheses import Hypotheses, Sweep
from fdigen.kernels.kalman.lanes import Lanes
from fdigen.kernels.kalman.lasting import Lasting
from fdigen.kernels.kalman.limits import Limits
from fdigen.kernels.kalman.recursive import RecursiveLanes

# Shares of the window, for `RecursiveLanes`. A successor is then about half a window old when the
# strongest onset leaves, and the true one has had the time to prove itself.
MATURE, NEAR = 1 / 3, 1 / 4


def as_matrix(system: SignatureSystem) -> Any:
    """As `Filter.system` has it."""
    return np.block([[system.transition, system.forcing], [system.readout, system.direct]])


class Banks:
    """Makes the banks of one detector. Each begins the names in a module with its `prefix`."""

    def __init__(self, panel: Panel, frame: Frame, limits: Limits) -> None:
        self.panel, self.frame, self.limits = panel, frame, limits

    def lanes(
        self,
        bank: designs.Bank,
        source: Filter,
        prefix: str = "",
        settled: SignatureSystem | None = None,
        **options: Any,
    ) -> Lanes:
        columns, blocks = Columns(bank), blocks_of(source.design, self.frame)
        solves = bank.joint and self.panel.spec.detector.after_alarm != "track"
        if bank.recursive:
            mature, near = (math.ceil(share * bank.window) for share in (MATURE, NEAR))
            options |= {"waiting": bank.waiting, "mature": mature, "near": near}
        # A ring's profiles come from a table, in which its lanes lie in order.
        by_age = bank.stride > 1 or bool(bank.drifting) or (bank.recursive and bank.ages_matter)
        return (RecursiveLanes if bank.recursive else Lanes)(
            label=f"{prefix}lanes",
            prefix=prefix,
            design=columns,
            hypotheses=self._hypotheses(columns, blocks.effects(columns.places), prefix),
            sweep=Sweep(label="sweep", count=columns.count) if solves else None,
            intake=self.frame.intake,
            filter=source,
            limits=self.limits,
            lanes=bank.lanes,
            window=bank.window,
            min_age=bank.min_age,
            stride=bank.stride,
            only_onset=bank.onset,
            needs_ages=bank.onset is None and by_age,
            settled_system=None if settled is None else blocks.system.packed(as_matrix(settled)),
            **options,
        )

    def naming(self, lanes: Lanes) -> Bank:
        of, prefix, lasting = lanes.hypotheses, lanes.prefix, None
        if lanes.only_onset is None:
            lasting = Lasting(
                label=f"{prefix}lasting",
                prefix=f"{prefix}lasting_",
                hypotheses=of,
                sweep=lanes.sweep,
                lanes=lanes,
                kept=1 if of.joint else of.count,
                slots=lanes.design.bank.onsets + 1,
                unrolled=blocks_of(lanes.filter.design, self.frame).unrolls_all,
                owners=np.array(lanes.design.owners),
            )
        kind = JointBank if of.joint else Bank
        return kind(label=f"{prefix}bank", prefix=prefix, lanes=lanes, lasting=lasting)

    def _hypotheses(self, columns: Columns, effects: Packing, prefix: str) -> Hypotheses:
        panel, bank, free = self.panel, columns.bank, columns.hypotheses
        kind = "slow" if panel.slow and bank is panel.slow.bank else "fast"
        commands = np.full((len(free), 3), -1)
        for size, command in columns.commands.items():
            commands[size] = command, *(columns.pairs.index((command, i)) for i in (command, size))
        signs = np.array([panel.spec.faults[column.fault].sign for column in free])
        signed = {1.0: (0.0, math.inf), -1.0: (-math.inf, 0.0), 0.0: (-math.inf, math.inf)}
        possible = np.array(
            [
                panel.possible_sizes(c.fault)
                if c.role == "size"
                else signed[panel.spec.faults[c.fault].sign]
                for c in free
            ]
        )
        return Hypotheses(
            label=f"{prefix}hypothesis",
            count=len(free),
            columns=columns.count,
            joint=bank.joint,
            first_ramp=len(bank.profiles),
            faults=np.array([list(panel.spec.faults).index(column.fault) for column in free]),
            tests=np.array([panel.index(kind, columns.test_of(i)) for i in range(len(free))]),
            places=np.array(columns.places),
            pairs=np.array(columns.pairs),
            diagonal=np.array([columns.pairs.index((i, i)) for i in range(len(free))]),
            possible=possible if np.isfinite(possible).any() else None,
            signs=signs if signs.any() else None,
            commands=commands if columns.commands else None,
            width=effects.width,
            reach=effects.width if effects.pattern.all() else effects.columns.shape[1],
            carried=None if effects.pattern.all() else effects.columns,
            packed=effects.tight,
        )
