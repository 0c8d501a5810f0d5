"""How a bank's numbers are arranged: a column for each signature."""

from typing import Literal, NamedTuple

import sympy as sp

from fdigen.design.kalman.bank import JOINT, Bank
from fdigen.spec.symbols import AGE, signal


class Column(NamedTuple):
    """`shape` is in the age, or for a stuck actuator's `command` in that signal."""

    fault: str
    role: Literal["size", "drift", "command"]
    shape: sp.Expr

    @property
    def name(self) -> str:
        return self.fault if self.role == "size" else f"{self.fault}_{self.role}"


class Columns:
    """A lane has d by column, C by `pairs`, and Gamma by state and column.

    A hypothesis is a column whose size is free. Those come first.
    """

    def __init__(self, bank: Bank) -> None:
        self.bank = bank
        self.hypotheses = [Column(name, "size", shape) for name, shape in bank.profiles.items()]
        self.hypotheses += [Column(name, "drift", AGE + 1) for name in bank.drifting]
        commands = [Column(name, "command", -signal(u)) for name, u in bank.commands.items()]
        self.all = [*self.hypotheses, *commands]
        self.count, faults = len(self.all), list(bank.profiles)
        # By hypothesis: the column of its command.
        self.commands = {faults.index(column.fault): self.all.index(column) for column in commands}
        self.pairs = [
            (i, j) for i in range(self.count) for j in range(i + 1) if bank.joint or i == j
        ]
        self.pairs += [(command, size) for size, command in self.commands.items()]
        self.names = [column.name for column in self.all]
        # By column: its place in the filter's signature system.
        self.places = [bank.shaped.index(column.fault) for column in self.all]

    def test_of(self, hypothesis: int) -> str:
        return JOINT if self.bank.joint else self.hypotheses[hypothesis].fault

    @property
    def owners(self) -> list[int]:
        """By column: the hypothesis whose onset it shares. Joint ones all share one."""
        sizes = {command: size for size, command in self.commands.items()}
        return [0 if self.bank.joint else sizes.get(i, i) for i in range(self.count)]
