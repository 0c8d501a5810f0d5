"""From which size a fault leads its rivals in a GLR bank by enough to be named."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fdigen.analysis.onsets import POWER
from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.panel import Panel
from fdigen.kernels.kalman.limits import NOMINAL_LIMIT, doubt_at
from fdigen.scalar.matrix import Floats

# In lengths of the fault's whitened signature: steps of 2%.
LENGTHS = np.geomspace(1, 1e5, 580)


class Fit(NamedTuple):
    """How the rivals fit unit faults at the window's end."""

    # By fault, the energy of its signature.
    energies: Floats
    # The paper's d, onsets by rivals by faults, and C's diagonal, onsets by rivals.
    scores: Floats
    information: Floats


def ruling_sizes(panel: Panel, bank: Bank, fault: str, fits: Sequence[Fit], limit: float) -> Floats:
    """By rival, for a typical onset and the harder of the fault's possible signs."""
    spec = panel.spec
    index, (low, high) = [*spec.faults].index(fault), spec.faults[fault].range or (-1.0, 1.0)
    signs = [sign for sign, possible in ((-1, low < 0), (1, high > 0)) if possible]
    ranged = any(spec.faults[rival].range for rival in bank.ordinary)
    whole = (-np.inf, np.inf)
    ends = np.array(
        [whole if n in bank.commands else panel.possible_sizes(n) for n in bank.profiles]
    )
    margin, doubt = bank.margin, 0.0
    if spec.detector.limits:
        inflation = max(1.0, limit / NOMINAL_LIMIT)
        margin, doubt = margin * inflation, doubt_at(inflation)

    def sizes(fit: Fit, sign: int) -> Floats:
        own, information = fit.energies[index], np.maximum(fit.information, 1e-300)
        tried, taken = LENGTHS[:, None] / np.sqrt(own), fit.scores[..., index] / information
        rest = own - taken**2 * information
        rest = np.where(rest > 1e-9 * own, rest, 0.0)
        leads = tried**2 * rest.min(axis=0, initial=own)
        if ranged:
            needed = sign * tried[..., None] * taken
            past = needed - np.clip(needed, *ends.T)
            leads = (tried[..., None] ** 2 * rest + past**2 * information).min(
                axis=1, initial=np.inf
            )
        # The lead is normal, with the mean e and the variance 4e, for an unexplained energy e.
        sure = leads - 2 * special.ndtri(POWER) * np.sqrt(leads)
        wanted = np.maximum(margin, doubt * LENGTHS[:, None] ** 2)
        return np.asarray(np.where(sure > wanted, tried, np.inf).min(axis=0))

    found = [
        np.quantile([sizes(fit, sign) for fit in fits], 0.5, axis=0, method="lower")
        for sign in (signs if ranged else signs[:1])
    ]
    return np.asarray(np.max(found, axis=0))
