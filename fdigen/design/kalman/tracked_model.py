"""A model in which each fault's size is a state, which can be switched on and off as it runs."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.panel import Panel
from fdigen.kernels.gate import PATIENCE
from fdigen.model.discrete import DiscreteModel
from fdigen.model.noise import new_noise
from fdigen.model.plant import State
from fdigen.spec.functions import Less
from fdigen.spec.symbols import signal
from fdigen.spec.types import Spread

# A size is freed with this deviation, in units of its first estimate: the data then decide it.
FREEDOM = 3.0
# A profile that stays under this share of its peak has ended by itself.
FADED = 1e-3


class Switches(NamedTuple):
    """The fault is size x `shape`. The next size is `keep` x size + `jump`, give or take."""

    shape: sp.Symbol
    keep: sp.Symbol
    jump: sp.Symbol

    @classmethod
    def of(cls, fault: str) -> "Switches":
        return cls(*(sp.Symbol(f"@{role}_{fault}") for role in cls._fields))


def checkpoint_span(bank: Bank) -> int:
    """The samples between checkpoints. A replay starts from the older of the last two."""
    return bank.memory + 2


def life_of(shape: np.ndarray) -> float:
    """The age at which a profile has faded for good, if it does so well within the memory."""
    alive = np.flatnonzero(np.abs(shape) > FADED * np.abs(shape).max())
    life = alive[-1] + 1 if len(alive) else 0
    return float(life) if life <= max(1, 3 * len(shape) // 4) else np.inf


def most_passes(bank: Bank, panel: Panel) -> int:
    """How often one step can run the filter and the bank, whatever the data.

    A replay wakes the tracker, or follows a failed sensor. For each fault, one makes a mark, and
    two reviews take two each; a fault that ends takes one in place of those four. A trial adds a pass.
    """
    replays = 1 + len(panel.stuck) + bool(panel.noisy) + 5 * len(bank.profiles)
    confirm = panel.spec.detector.confirm
    samples = PATIENCE * confirm if confirm > 1 else 1
    return samples * (2 + replays * (2 * checkpoint_span(bank) - 1))


def distrust(fault: str) -> sp.Symbol:
    return sp.Symbol(f"@distrust_{fault}")


def with_fault_states(model: DiscreteModel, faults: Iterable[str]) -> DiscreteModel:
    """The sizes are the last states. Each starts as an exact zero, which changes nothing.

    A stuck actuator's size is the value at which it stays. A sensor that may turn noisy gains a
    noise, whose variance is `distrust(fault)`.
    """
    plant = model.plant
    states, updates, noises, added = [], [], [], {}
    for fault in faults:
        size, switches = sp.Symbol(f"@size_{fault}"), Switches.of(fault)
        place = plant.spec.place / "faults" / fault
        states.append(State(fault, size, sp.S.Zero, Spread("std", sp.S.Zero, place), "unknown"))
        freedom, value = Spread("std", FREEDOM * switches.jump, place), size
        if plant.spec.faults[fault].failure:
            command = signal(str(plant.spec.faults[fault].target))
            reach = FREEDOM**2 * (switches.jump**2 + command**2) * Less(0, switches.jump**2)
            freedom, value = Spread("variance", reach, place), size - command
        noises.append(new_noise(f"freedom_{fault}", freedom))
        updates.append(switches.keep * size + switches.jump + noises[-1].symbol)
        added[sp.Symbol(fault)] = sp.Symbol(fault) + value * switches.shape
    doubts = []
    for name, entry in plant.spec.faults.items():
        if entry.failure == "noise":
            spread = Spread("variance", distrust(name), plant.spec.place / "faults" / name)
            doubts.append(new_noise(f"added_{name}", spread))
            added[sp.Symbol(name)] = sp.Symbol(name) + doubts[-1].symbol
    extended = replace(
        plant,
        states=(*plant.states, *states),
        flows=tuple(flow.xreplace(added) for flow in plant.flows),
        updates=(*(update.xreplace(added) for update in plant.updates), *updates),
        outputs=tuple(output.xreplace(added) for output in plant.outputs),
        noises=(*doubts, *plant.noises, *noises),
    )
    return DiscreteModel(extended, model.integrator)
