"""Findings that a build must not pass over: blind spots, twins and hidden modes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import sympy as sp

from fdigen.design.kalman.bank import RANK_TOLERANCE, Bank
from fdigen.design.kalman.signatures import SignatureSystem
from fdigen.design.statistical.assumptions import arbitrary_faults, uncertain_states
from fdigen.errors import quoted
from fdigen.model.discrete import DiscreteModel
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec


def slowest_mode(transitions: Sequence[Floats], start: Sequence[bool]) -> tuple[float, Floats]:
    """Its log growth per sample from the states in `start`, and each state's share in it."""
    product, log_scale = np.diag(start).astype(float), 0.0
    for transition in transitions:
        product = transition @ product
        scale = np.abs(product).max(initial=0.0)
        if scale == 0:
            return -np.inf, np.zeros(len(start))
        product, log_scale = product / scale, log_scale + np.log(scale)
    values, vectors = np.linalg.eig(product)
    worst = np.argmax(np.abs(values))
    growth = (np.log(np.abs(values[worst]) + 1e-300) + log_scale) / len(transitions)
    return float(growth), np.abs(vectors[:, worst])


def hidden_modes(model: DiscreteModel, systems: Sequence[SignatureSystem]) -> list[str]:
    """Warns of an error that the filter never forgets, and refuses one that grows."""
    growth, share = slowest_mode([s.transition for s in systems], uncertain_states(model))
    if growth < -1e-10:
        return []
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
    seen = lengths > _rounding(bank, systems)
    blind = [name for name, visible in zip(names, seen, strict=True) if not visible]
    failures = any(fault.failure for fault in model.plant.spec.faults.values())
    if len(blind) == len(names) and model.is_time_invariant and not failures:
        raise place.impossible(
            f"{quoted(blind)} would reach no output within the window, so nothing could be "
            "detected. Measure a state that the faults affect, or lengthen 'window'"
        )
    when = "within the window" if model.is_time_invariant else "in the operation that was tried"
    findings = [
        f"{place / name}: '{name}' reaches no output {when}, and is not detected" for name in blind
    ]
    signatures = columns.reshape(-1, len(systems[0].readout), len(names))
    twins = [
        (i, j)
        for i, j in combinations(np.flatnonzero(seen), 2)
        if _are_twins(signatures[..., i], signatures[..., j], bank, model.is_time_invariant)
    ]
    findings += [
        f"{place / names[j]}: {quoted([names[i], names[j]])} have one signature {when}. "
        "They are detected, but cannot be told apart"
        for i, j in twins
    ]
    if bank.joint and not twins:
        visible = np.array(names)[seen]
        if tangled := _dependent(columns[:, seen] / lengths[seen], visible.tolist()):
            findings.append(
                f"{place}: each of {quoted(tangled)} looks like a mix of the others {when}, so "
                "the minmax tests cannot tell them apart. Add a sensor, or use 'isolation: single'"
            )
    return findings


def without_cancelled(bank: Bank, systems: Sequence[SignatureSystem]) -> Bank:
    """Zeroes the profile of a fault whose paths cancel, or rounding could get it named.

    The model must be time-invariant, since another might show the fault in another operation.
    """
    if bank.onset is not None and len(systems) <= len(systems[0].transition):
        # The fault may yet show after the window, and a known onset is kept for good.
        return bank
    signatures = bank.signatures(systems)
    seen = np.linalg.norm(signatures, axis=(0, 1)) > _rounding(bank, systems)
    cancelled = signatures.any(axis=(0, 1)) & ~seen
    zeroed = {name: sp.S.Zero for name, gone in zip(bank.profiles, cancelled, strict=True) if gone}
    return replace(bank, profiles=bank.profiles | zeroed)


def _rounding(bank: Bank, systems: Sequence[SignatureSystem]) -> Floats:
    """By fault: its scale is what the signature's terms add up to without cancelling."""
    ceilings = bank.signatures([SignatureSystem(*map(np.abs, system)) for system in systems[:4]])
    return 1e-13 * np.abs(ceilings).max(axis=(0, 1))


def _are_twins(a: Floats, b: Floats, bank: Bank, time_invariant: bool) -> bool:
    """Where the onset is not known, a signature that merely starts later is the same one."""
    if bank.onset is None and time_invariant:
        a, b = (x[np.argmax(np.abs(x).max(axis=1) > 1e-13 * np.abs(x).max()) :] for x in (a, b))
    count = min(len(a), len(b))
    a, b = a[:count].ravel(), b[:count].ravel()
    return bool(abs(a @ b) > (1 - 1e-10) * np.linalg.norm(a) * np.linalg.norm(b))


def _dependent(columns: Floats, names: Sequence[str]) -> list[str]:
    """The names of the unit columns that are combinations of the others."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    shares = np.abs(vectors[:, values < RANK_TOLERANCE]).max(axis=1, initial=0.0)
    return [name for name, share in zip(names, shares, strict=True) if share > 1e-4]


def shapeless_twins(spec: Spec) -> list[str]:
    """One energy test serves all arbitrary faults."""
    names = arbitrary_faults(spec)
    if len(names) < 2 or spec.detector.method not in ("kitanidis", "tracking"):
        return []
    return [
        f"{spec.place / 'faults' / names[1]}: {quoted(names)} share the energy test, so they are "
        "detected, but cannot be told apart. Give all but one a profile, or use the method 'uio' "
        "with 'isolation: bank'"
    ]
