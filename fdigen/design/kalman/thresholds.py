"""Thresholds for the largest of many correlated χ² statistics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

from fdigen.design.base import Threshold
from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.filter import SignatureSystem
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

PROBE_RATE = 1e-2
DRAWS = 16_000
WINDOWS_SAMPLED = 40
# Past this many signature entries in a window, the union bound stands in for sampling.
LARGEST_SAMPLED = 4_000_000
Ranks = NDArray[np.int_]


def union_rate(ranks: Ranks, threshold: float) -> float:
    """Bonferroni's bound for χ² statistics with these degrees of freedom."""
    values, counts = np.unique(ranks[ranks > 0], return_counts=True)
    return float(counts @ special.chdtrc(values, threshold))


def union_threshold(ranks: Ranks, rate: float) -> float:
    if union_rate(ranks, 1e-9) <= rate:
        return float(stats.chi2.isf(rate, 1))
    return float(optimize.brentq(lambda h: union_rate(ranks, h) - rate, 1e-9, 1400))


@dataclass(frozen=True)
class Hypotheses:
    """Each one is the squared length of white noise in a subspace: `bases` is orthonormal or 0."""

    bases: Floats
    ranks: Ranks

    @classmethod
    def of(cls, bank: Bank, regressors: Floats) -> "Hypotheses":
        weights = bank.weights(regressors.transpose(0, 2, 1) @ regressors)
        bases = weights @ regressors.transpose(0, 2, 1)
        if not bank.joint:
            bases = bases.reshape(-1, 1, bases.shape[-1])
        return cls(bases, np.any(bases != 0, axis=2).sum(axis=1))

    def exceedance(self, threshold: float, draws: int, seed: int) -> float:
        """The chance that any statistic passes the threshold, by importance sampling.

        Each draw is conditioned on one hypothesis passing, and weighted by how many do (Owen,
        Maximov and Chertkov 2019). Its relative error does not grow as the chance shrinks.
        """
        random = np.random.default_rng(seed)
        chances = np.where(self.ranks > 0, stats.chi2.sf(threshold, np.maximum(self.ranks, 1)), 0)
        if not chances.any():
            return 0.0
        spaced = (np.arange(draws) + 0.5) / draws * chances.sum()
        chosen = np.searchsorted(np.cumsum(chances), spaced)
        lengths = _chi_squared_at((1 - random.random(draws)) * chances[chosen], self.ranks[chosen])
        flat, total = self.bases.reshape(-1, self.bases.shape[-1]), 0.0
        for part in np.array_split(np.arange(draws), 1 + draws * max(flat.shape) // 1_000_000):
            bases = self.bases[chosen[part]]
            noise = random.standard_normal((len(part), flat.shape[1]))
            inside = np.einsum("dij,dj->di", bases, noise)
            stretch = np.sqrt(lengths[part] / np.sum(inside**2, axis=1)) - 1
            noise += np.einsum("dij,di->dj", bases, inside * stretch[:, None])
            squares = (noise @ flat.T).reshape(len(part), *self.bases.shape[:2]) ** 2
            total += np.sum(1 / np.maximum(1, np.sum(squares.sum(axis=2) > threshold, axis=1)))
        return float(chances.sum() * total / draws)


def _chi_squared_at(chances: Floats, ranks: Ranks) -> Floats:
    """The values that are passed with these chances. The normal's inverse is far quicker."""
    return special.ndtri(chances / 2) ** 2 if ranks.max() == 1 else special.chdtri(ranks, chances)


class BankThresholds:
    """Exact where `systems` tell the signatures; else, and for a known onset, by the union bound.

    One system stands for a time-invariant filter. `source` says where several came from.
    """

    def __init__(
        self, bank: Bank, residuals: int, systems: Sequence[SignatureSystem] = (), source: str = ""
    ) -> None:
        faults = len(bank.profiles)
        self.bank, self.source = bank, source
        self.ranks = np.full(1, faults)
        if bank.onset is None:
            self.ranks = np.minimum(
                faults, residuals * np.arange(bank.min_age + 1, bank.window + 1)
            )
        if not bank.joint:
            self.ranks = np.ones(len(self.ranks) * faults, dtype=int)

        entries = bank.window**2 * residuals * faults
        self.windows: list[Hypotheses] = []
        if systems and bank.onset is None and entries <= LARGEST_SAMPLED:
            history = list(systems) * (bank.window if len(systems) == 1 else 1)
            first = min(len(history), max(bank.window, min(2 * bank.window, len(history) // 2)))
            count = max(3, min(WINDOWS_SAMPLED, 4 * LARGEST_SAMPLED // entries))
            ends = np.unique(np.linspace(first, len(history), count).astype(int))
            self.windows = [Hypotheses.of(bank, bank.regressors(history[:end])) for end in ends]
            self.windows *= any(window.ranks.any() for window in self.windows)

    def for_rate(self, rate: float) -> Threshold:
        if not self.windows:
            value = union_threshold(self.ranks, rate)
            if len(self.ranks) == 1:
                return Threshold(value, rate, True, f"exact for {rate:g} false alarms per sample")
            origin = f"a union bound for at most {rate:g} false alarms per sample"
            return Threshold(round(value + 0.005, 2), rate, False, origin)

        # The share of the union bound that is real changes slowly with the threshold.
        ranks = np.concatenate([window.ranks for window in self.windows])
        value = union_threshold(ranks, rate * len(self.windows))
        for draws in (DRAWS // 8, DRAWS // 8, DRAWS):
            share = self._rate(value, draws) / union_rate(ranks, value)
            value = union_threshold(ranks, rate / share)
        # A recursive search tests some of the same onsets, and so alarms no more often.
        exact = not self.bank.recursive
        claim = "exact for" if exact else "the whole window's, for at most"
        origin = f"{claim} {rate:g} false alarms per sample{self.source}, by importance sampling"
        return Threshold(round(value, 2), rate, exact, origin)

    def given(self, value: float) -> Threshold:
        rate = min(1.0, union_rate(self.ranks, value))
        origin = (
            f"given in the spec; if the model holds, at most {rate:.2g} false alarms per sample"
        )
        return Threshold(value, rate, False, origin)

    def _rate(self, threshold: float, draws: int) -> float:
        each = -(-draws // len(self.windows))
        return float(
            np.mean([w.exceedance(threshold, each, i) for i, w in enumerate(self.windows)])
        )


def detectable_energy(threshold: float, degrees: int = 1, power: float = 0.9) -> float:
    """The non-centrality at which a χ² statistic passes the threshold with this probability."""
    if stats.chi2.sf(threshold, degrees) >= power:
        return 0.0
    ceiling = (np.sqrt(threshold) + 10) ** 2
    if threshold > 1e6:
        return float((np.sqrt(threshold) + stats.norm.ppf(power)) ** 2)
    return float(
        optimize.brentq(lambda nc: stats.ncx2.sf(threshold, degrees, nc) - power, 1e-9, ceiling)
    )


def chi_squared_thresholds(
    spec: Spec, degrees: int, law: str, exact: bool
) -> tuple[Threshold, Threshold]:
    """The threshold and the probe of a single χ² test. `law` words its distribution."""

    def for_rate(rate: float) -> Threshold:
        origin = f"a false-alarm rate of {rate:g} for {law}"
        return Threshold(float(stats.chi2.isf(rate, degrees)), rate, exact, origin)

    threshold = for_rate(spec.detector.false_alarm_rate)
    if (given := spec.detector.threshold) is not None:
        rate = float(stats.chi2.sf(given, degrees))
        origin = f"the spec's own, which is a false-alarm rate of {rate:.2g} for {law}"
        threshold = Threshold(given, rate, exact, origin)
    return threshold, for_rate(PROBE_RATE)
