"""Which faults are told apart, in a sentence for each pair."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from fdigen.analysis.disturbances import treatments
from fdigen.analysis.onsets import POWER
from fdigen.analysis.responses import ROUNDING, Responses
from fdigen.analysis.result import FaultFinding, Pair
from fdigen.design.base import Design
from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.statistical.assumptions import arbitrary_faults
from fdigen.errors import quoted
from fdigen.monitoring.tables import figure

# A pair counts as confused if naming a fault takes this many times the size that detects it.
CONFUSED = 10.0
# From this many times, it is worth a line of its own.
DIFFICULT = 5.0
# The most pairs for which a sensor is sought.
ADVISED = 24


def pairs(
    design: Design,
    responses: Responses,
    findings: Sequence[FaultFinding],
    separations: Mapping[str, Mapping[str, float]],
) -> Iterator[Pair]:
    spec = design.spec
    detected = {found.fault: found.size for found in findings if found.detectable != "no"}
    # The Kalman methods have tests of their own for a failed sensor, and for a command that moves.
    own = {
        found.fault
        for found in findings
        if found.size == 0 or (found.frozen and found.frozen.chance >= POWER)
    } | {name for name, fault in spec.faults.items() if fault.failure == "noise"}
    own = set() if spec.detector.method == "parity" else own
    free = [name for name, how in treatments(design).items() if how == "decoupled"]
    if spec.detector.method == "kitanidis":
        free += arbitrary_faults(spec)
    advised = 0
    for a, b in combinations(detected, 2):
        both, others = quoted([a, b]), [name for name in free if name not in (a, b)]
        sizes = (separations[a][b], separations[b][a]) if b in separations.get(a, ()) else None
        if own & {a, b}:
            sizes, difficulty = None, 1.0
        elif sizes:
            with np.errstate(all="ignore"):
                difficulty = float(np.max(np.divide(sizes, (detected[a], detected[b]))))
        else:
            difficulty = math.inf if responses.difference((a, b), others) < ROUNDING else 1.0
        alike, limit = difficulty > CONFUSED, _limit_of_method(design, a, b)
        advised += alike
        sought = alike and advised <= ADVISED
        sensors = responses.separating_sensors((a, b), others) if sought else ()
        advice = _advice(sensors) * sought
        shapeless = [name for name in (a, b) if spec.faults[name].profile is None]
        if alike and spec.detector.method == "tracking" and len(shapeless) == 1:
            abrupt, slow = (a, b) if a in shapeless else (b, a)
            sentence = (
                f"{both} cannot be told apart except by their pace: a slow '{abrupt}' passes for "
                f"'{slow}', and a sudden '{slow}' for '{abrupt}'.{advice}"
            )
        elif alike:
            sentence = f"{both} cannot be told apart{_reason(a, b, sizes)}.{advice}"
            if spec.detector.method != "parity" and "stuck" in (
                spec.faults[a].failure,
                spec.faults[b].failure,
            ):
                sentence += " They differ only while the command moves."
            sentence += f" Besides, {limit}." if limit else ""
        elif limit:
            sentence = f"{both} act differently, but cannot be told apart: {limit}."
        else:
            sentence = f"{both} are told apart{_from(sizes)}."
        yield Pair((a, b), alike or bool(limit), sizes, sensors, sentence, difficulty)


def _limit_of_method(design: Design, a: str, b: str) -> str:
    spec = design.spec
    if isinstance(design, ObserverDesign):
        return "" if design.separations else "an observer names faults only with 'isolation: bank'"
    if spec.detector.method == "parity":
        banked = spec.detector.isolation == "bank"
        return "" if banked else "'parity' names faults only with 'isolation: bank'"
    if spec.detector.method == "set_membership":
        return "'set_membership' detects faults without naming them"
    if spec.faults[a].profile is None and spec.faults[b].profile is None:
        return "one energy test serves all arbitrary faults, so give one of them a profile"
    return ""


def _from(sizes: tuple[float, float] | None) -> str:
    return f" from the sizes {figure(sizes[0])} and {figure(sizes[1])}" if sizes else ""


def _reason(a: str, b: str, sizes: tuple[float, float] | None) -> str:
    if sizes is None or min(sizes) == math.inf:
        return " at any size"
    if math.inf in sizes:
        hidden, rival = (a, b) if sizes[0] == math.inf else (b, a)
        return f": at any size, '{hidden}' could be '{rival}'"
    return f" below the sizes {figure(sizes[0])} and {figure(sizes[1])}"


def _advice(sensors: Sequence[str]) -> str:
    if sensors:
        return f" A sensor on {quoted(sensors[:5], 'or')} would separate them."
    return " No further sensor on a state would clearly separate them."
