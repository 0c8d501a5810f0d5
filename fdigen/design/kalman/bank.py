"""The bank of GLR tests, one for each candidate onset, in NumPy. Every GLR method shares it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import stats

from fdigen.design.kalman.signatures import SignatureSystem, of_drivers, respond
from fdigen.kernels.kalman.hypotheses import RANK_TOLERANCE
from fdigen.scalar.matrix import Floats
from fdigen.scalar.space import LANES_PER_VECTOR, in_blocks
from fdigen.spec.evaluate import constant
from fdigen.spec.symbols import AGE, number
from fdigen.spec.types import Spec

# In windows. A weak fault alarms after its onset has left the window, and is placed by the rest.
TRACKING_MEMORY = 2
# The name of minmax's one statistic, where the other tests go by their faults.
JOINT = "all"
# In a recursive search so many onsets compete. Among more than a few faults, noise makes more of
# them look likely, and the larger number is needed to find as much.
RIVALS, MORE_RIVALS, FEW_FAULTS = 3, 7, 8
# The true onset is often not among them, which favours a wrong fault. With this many times the
# margin, that is named about as seldom as by the whole window.
RECURSIVE_MARGIN = 2.0


@dataclass(frozen=True)
class Bank:
    """`profiles` has the faults that have one. `joint` tests them together, as minmax does."""

    profiles: dict[str, sp.Expr]
    window: int
    # The onsets that are kept. Those older than the window only serve to follow a fault.
    memory: int
    min_age: int
    onset: int | None
    joint: bool
    isolation_level: float
    # The faults of the filter's signature system, of which the bank may test only some.
    shaped: tuple[str, ...] = ()
    # By stuck actuator: its input. The fault is then a step, less that command.
    commands: Mapping[str, str] = field(default_factory=dict)
    # Steps that are tested as ramps. As steps they only compete for the name.
    drifting: tuple[str, ...] = ()
    # The samples between candidate onsets.
    stride: int = 1
    # Whether it keeps only the likeliest onsets, and then the age by which every fault has shown.
    recursive: bool = False
    delay: int = 0

    @classmethod
    def of(cls, spec: Spec) -> "Bank":
        """Of every fault that has a signature: all but the arbitrary, and failed sensors."""
        settings, numbers = spec.detector, {s: number(v) for s, v in spec.values.items()}
        shaped = {name: fault for name, fault in spec.faults.items() if fault.profile is not None}
        profiles = {
            name: sp.S(fault.profile).xreplace(numbers)
            for name, fault in shaped.items()
            if not (fault.failure and fault.site == "output")
        }
        bank = cls(
            profiles=profiles,
            window=settings.window,
            memory=settings.window * (TRACKING_MEMORY if settings.after_alarm == "track" else 1),
            min_age=settings.min_age,
            onset=settings.onset,
            joint=settings.isolation == "minmax",
            isolation_level=settings.isolation_level,
            shaped=tuple(shaped),
            commands={name: str(shaped[name].target) for name in profiles if shaped[name].failure},
            recursive=settings.search == "recursive",
        )
        for name, column in zip(profiles, bank.shapes.T, strict=True):
            if not np.all(np.abs(column) < 1e100):
                age = np.argmin(np.abs(column) < 1e100)
                raise (spec.place / "faults" / name / "profile").error(
                    f"it is not finite at age {age}"
                )
        return bank

    def only(self, faults: Iterable[str]) -> "Bank":
        """With none, it tests a signature of zero, so that no bank is ever empty."""
        profiles = {name: self.profiles[name] for name in faults} or {self.shaped[0]: sp.S.Zero}
        commands = {name: u for name, u in self.commands.items() if profiles.get(name, 0) != 0}
        return replace(self, profiles=profiles, commands=commands)

    def of_steps(self) -> "Bank":
        """Of a step in each fault of the signature system, one at a time."""
        steps = dict.fromkeys(self.shaped, sp.S.One)
        return replace(self, profiles=steps, commands={}, joint=False)

    @property
    def ordinary(self) -> list[str]:
        """The faults whose statistic is χ²: all but stuck actuators."""
        return [name for name in self.profiles if name not in self.commands]

    @property
    def tests(self) -> list[str]:
        return [JOINT] if self.joint else list(self.profiles)

    @property
    def onsets(self) -> int:
        """The candidates in its memory: whole SIMD vectors of them."""
        onsets = -(-self.memory // self.stride)
        return 1 if self.onset is not None else in_blocks(onsets, LANES_PER_VECTOR)

    @property
    def waiting(self) -> int:
        """A recursive search drops no onset that is younger."""
        return max(self.delay, self.min_age)

    @property
    def lanes(self) -> int:
        """The onsets that the module keeps."""
        if not self.recursive:
            return self.onsets
        rivals = RIVALS if len(self.profiles) <= FEW_FAULTS else MORE_RIVALS
        return in_blocks(self.waiting // self.stride + rivals)

    def with_delay(self, systems: Sequence[SignatureSystem]) -> "Bank":
        """Each fault counts with its shortest delay, as signals may hide it at some onsets."""
        if not (self.recursive and self.profiles):
            return self
        delays = np.full(len(self.profiles), np.inf)
        for start in {len(systems) * part // 16 for part in range(8)}:
            energies = np.sum(self.signatures(systems[start:]) ** 2, axis=1)
            shown = energies > RANK_TOLERANCE**2 * energies.max(axis=0)
            delays = np.minimum(delays, np.where(shown.any(axis=0), shown.argmax(axis=0), np.inf))
        # One that never showed is taken to act on a state, which the next sample reads.
        return replace(self, delay=int(np.nan_to_num(delays, posinf=1).max()))

    def own(self, system: SignatureSystem) -> SignatureSystem:
        """With the columns of the faults that the bank tests, and no others."""
        if system.direct.shape[1] == len(self.profiles):
            return system
        return of_drivers([system], [self.shaped.index(name) for name in self.profiles])[0]

    @property
    def margin(self) -> float:
        """By how much a fault must lead to be named."""
        margin = float(stats.chi2.isf(self.isolation_level, 1))
        return RECURSIVE_MARGIN * margin if self.recursive else margin

    @cached_property
    def ages_matter(self) -> bool:
        return any(profile.has(AGE) for profile in self.profiles.values())

    def shape_at(self, age: int) -> Floats:
        return np.array([constant(p, {AGE: float(age)}) for p in self.profiles.values()])

    @cached_property
    def shapes(self) -> Floats:
        """The profiles over the memory: ages by faults."""
        return np.array([self.shape_at(age) for age in range(self.memory)])

    def signatures(self, systems: Sequence[SignatureSystem]) -> Floats:
        """Of faults that begin with the first system: ages by residuals by faults."""
        return respond([self.own(system) for system in systems[: self.window]], self.shapes)

    def regressors(self, systems: Sequence[SignatureSystem]) -> Floats:
        """For the window that ends with the last system: tested onsets by residuals by faults."""
        span = min(self.window, len(systems))
        systems = [self.own(system) for system in systems[-span:]]
        rows, faults = systems[0].direct.shape
        effects = np.zeros((span, *systems[0].forcing.shape))
        signatures = np.zeros((span, span, rows, faults))
        for time, system in enumerate(systems):
            shapes, live = self.shapes[time::-1, None], effects[: time + 1]
            signatures[: time + 1, time] = system.readout @ live + system.direct * shapes
            effects[: time + 1] = system.transition @ live + system.forcing * shapes
        return signatures[: max(0, span - self.min_age)].reshape(-1, span * rows, faults)

    def weights(self, information: Floats) -> Floats:
        """Per onset, the W for which the entries of W d are unit normal, or 0 where C has no rank.

        It is diagonal for single faults, and else lower triangular with WᵀW an inverse of C.
        """
        count = information.shape[-1]
        weights = np.tile(np.eye(count), (len(information), 1, 1))
        for i in range(count):
            if self.joint:
                overlap = np.einsum("ajk,ak->aj", weights[:, :i], information[:, :, i])
                weights[:, i] -= np.einsum("aj,ajk->ak", overlap, weights[:, :i])
            energy = np.einsum("aj,ajk,ak->a", weights[:, i], information, weights[:, i])
            new = energy > np.maximum(RANK_TOLERANCE * information[:, i, i], 1e-80)
            weights[:, i] *= (new / np.sqrt(np.where(new, energy, 1.0)))[:, None]
        return weights


def information_by_age(signatures: Floats) -> Floats:
    """The paper's C for each age of a fault with these signatures."""
    return np.cumsum(signatures.transpose(0, 2, 1) @ signatures, axis=0)
