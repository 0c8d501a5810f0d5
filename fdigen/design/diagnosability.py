"""Findings that a build must not pass over: blind spots, twins and hidden modes."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fdigen.design.bank import Bank
from fdigen.design.kalman import SignatureSystem
from fdigen.design.statistical import uncertain_states
from fdigen.errors import quoted
from fdigen.model.discrete import DiscreteModel


def hidden_modes(model: DiscreteModel, systems: Sequence[SignatureSystem]) -> list[str]:
    """Warns of an error that the filter never forgets, and refuses one that grows."""
    product, log_scale = np.diag(uncertain_states(model)).astype(float), 0.0
    for system in systems:
        product = system.transition @ product
        scale = np.abs(product).max(initial=0.0)
        if scale == 0:
            return []
        product, log_scale = product / scale, log_scale + np.log(scale)
    values, vectors = np.linalg.eig(product)
    worst = np.argmax(np.abs(values))
    growth = (np.log(np.abs(values[worst]) + 1e-300) + log_scale) / len(systems)
    if growth < -1e-10:
        return []
    share = np.abs(vectors[:, worst])
    names = quoted(np.array(model.plant.state_names)[share > 1e-6 * share.max()])
    place = model.plant.spec.place / "model"
    if growth > 1e-3 and model.is_time_invariant:
        raise place.impossible(
            f"the model is undetectable: an unstable mode of {names} shows in no output, or no "
            "noise keeps the filter watching it. Measure one of these states, or give it noise"
        )
    return [f"{place}: the model is undetectable: the outputs never correct an error in {names}"]


def signature_findings(
    model: DiscreteModel, bank: Bank, systems: Sequence[SignatureSystem]
) -> list[str]:
    """Warns of faults with no signature, and of pairs with the same one."""
    place, names = model.plant.spec.place / "faults", list(bank.profiles)
    columns = bank.signatures(systems).reshape(-1, len(names))
    lengths = np.linalg.norm(columns, axis=0)
    # What the signatures' terms add up to without cancelling is the scale of their rounding.
    early = systems[:4]
    ceilings = bank.signatures([SignatureSystem(*map(np.abs, system)) for system in early])
    seen = lengths > 1e-13 * np.abs(ceilings).max(axis=(0, 1))
    blind = [name for name, visible in zip(names, seen, strict=True) if not visible]
    if len(blind) == len(names) and model.is_time_invariant:
        raise place.impossible(
            f"{quoted(blind)} would reach no output within the window, so nothing could be "
            "detected. Measure a state that the faults affect, or lengthen 'window'"
        )
    when = "within the window" if model.is_time_invariant else "in the operation that was tried"
    findings = [
        f"{place / name}: '{name}' reaches no output {when}, and is not detected" for name in blind
    ]
    for i, j in combinations(np.flatnonzero(seen), 2):
        if abs(columns[:, i] @ columns[:, j]) > (1 - 1e-10) * lengths[i] * lengths[j]:
            findings.append(
                f"{place / names[j]}: {quoted([names[i], names[j]])} have one signature {when}. "
                "They are detected, but cannot be told apart"
            )
    return findings
