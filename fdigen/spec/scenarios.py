"""Reads the `scenarios` section."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from fdigen.errors import Place, quoted
from fdigen.spec import maxima, schema
from fdigen.spec.declarations import Declarations, check_member
from fdigen.spec.scope import Draws, Scope
from fdigen.spec.symbols import past_state
from fdigen.spec.types import Expectation, Injection, Scenario

_BY_NAME = ("initial", "parameters", "signals", "disturbances", "faults")


@dataclass(frozen=True)
class _Merged:
    """A scenario with all that it inherits. Each value keeps the place where it was written."""

    sections: dict[str, dict[str, tuple[Any, Place]]]
    samples: tuple[str, Place] | None
    expect: tuple[schema.Expect, Place] | None

    def entries(self, key: str, known: Iterable[str], role: str) -> dict[str, tuple[Any, Place]]:
        for name, (_, place) in self.sections[key].items():
            check_member(name, known, role, place)
        return self.sections[key]


def read_scenarios(
    document: schema.Document, names: Declarations, place: Place
) -> dict[str, Scenario]:
    if len(document.scenarios) > maxima.SCENARIOS:
        raise place.error(f"past the limit of {maxima.SCENARIOS} scenarios")
    for name in document.scenarios:
        if not (name.strip() and name.isprintable() and len(name) <= 100):
            raise (place / name).error("name a scenario with 1 to 100 printable characters")
    return {
        name: _scenario(name, _merge(name, document, place), document, names, place / name)
        for name in document.scenarios
    }


def _merge(name: str, document: schema.Document, place: Place) -> _Merged:
    lineage = [name]
    while (parent := document.scenarios[lineage[-1]].like) is not None:
        here = place / lineage[-1] / "like"
        check_member(parent, document.scenarios, "scenario", here)
        if parent in lineage:
            raise here.error(f"{quoted(lineage)} start from each other in a circle")
        if len(lineage) > maxima.NESTING:
            raise here.error(f"'like' is chained past the limit of {maxima.NESTING}")
        lineage.append(parent)

    sections: dict[str, dict[str, tuple[Any, Place]]] = {key: {} for key in _BY_NAME}
    samples = expect = None
    for ancestor in reversed(lineage):
        scenario, here = document.scenarios[ancestor], place / ancestor
        for key, section in sections.items():
            section |= {n: (value, here / key / n) for n, value in getattr(scenario, key).items()}
        samples = (scenario.samples, here / "samples") if scenario.samples else samples
        expect = (scenario.expect, here / "expect") if scenario.expect else expect
    return _Merged(sections, samples, expect)


def _scenario(
    name: str, merged: _Merged, document: schema.Document, names: Declarations, place: Place
) -> Scenario:
    if merged.samples is None:
        raise place.error("say how long it is with 'samples', or start from another with 'like'")
    constants, draws = names.constants, Draws()
    # A name that a state shares with an output means the measurement.
    inner = [*getattr(document.model, "states", ()), *getattr(document.model, "variables", ())]
    true = [name for name in (*inner, *document.unknowns) if name not in document.model.outputs]
    scope = names.measured.widened(
        "parameters, signals, states and time",
        {name: sp.Symbol(name) for name in true},
        history=dict.fromkeys(true, past_state),
        draws=draws,
    )
    samples = constants.count(*merged.samples, 1, maxima.SCENARIO_SAMPLES)
    driven = [*document.inputs, *document.schedule]
    starts = [*inner, *document.unknowns, *driven, *document.model.outputs]

    def numbers(key: str, known: Iterable[str], role: str) -> dict[str, float]:
        return {n: constants.number(*e) for n, e in merged.entries(key, known, role).items()}

    def expressions(key: str, known: Iterable[str], role: str) -> dict[str, sp.Expr]:
        return {n: scope.expression(*e) for n, e in merged.entries(key, known, role).items()}

    signals = expressions("signals", driven, "input or scheduling signal")
    disturbances = expressions("disturbances", document.disturbances, "disturbance")
    faults = {
        fault: _injection(given, document.faults[fault].effect == "stuck", samples, scope, here)
        for fault, (given, here) in merged.entries("faults", document.faults, "fault").items()
    }
    for twice in merged.sections["initial"].keys() & merged.sections["parameters"].keys():
        raise place.error(f"'{twice}' is under both 'initial' and 'parameters'. Keep one")
    return Scenario(
        name=name,
        samples=samples,
        place=place,
        signals=signals,
        initial=numbers("initial", starts, "state or signal"),
        parameters=numbers("parameters", [*document.parameters, *document.unknowns], "parameter"),
        disturbances=disturbances,
        faults=faults,
        expect=_expectation(*merged.expect, document, names) if merged.expect else None,
        draws=draws.kinds,
    )


def _injection(
    given: schema.Injection, stuck: bool, samples: int, scope: Scope, place: Place
) -> Injection:
    at = scope.count(given.at, place / "at", 0, samples - 1)
    until = None
    if given.until is not None:
        until = scope.count(given.until, place / "until", at + 1, maxima.SCENARIO_SAMPLES)
    if stuck:
        if given.size is not None:
            raise (place / "size").error("a stuck fault has no size. 'value' says where it stays")
        value = None if given.value is None else scope.expression(given.value, place / "value")
        return Injection(at, until, sp.S.One, value)
    if given.value is not None:
        raise (place / "value").error("only a stuck fault has a value. Give this one a 'size'")
    if given.size is None:
        raise (place / "size").error("'size' is missing. Add it. It multiplies the fault's profile")
    return Injection(at, until, scope.expression(given.size, place / "size"))


def _expectation(
    expect: schema.Expect, place: Place, document: schema.Document, names: Declarations
) -> Expectation:
    if expect.fault is not None:
        check_member(expect.fault, document.faults, "fault", place / "fault")
        if expect.alarm is False:
            raise place.error("a fault is named only at an alarm. Remove 'alarm' or 'fault'")
    elif expect.alarm is None:
        raise place.error("say what is expected, with 'alarm: true' or 'fault: NAME'")
    probability = names.constants.number(expect.probability, place / "probability")
    if not 0 < probability <= 1:
        raise (place / "probability").error(f"must be above 0 and at most 1, not {probability:g}")
    within = None
    if expect.within is not None:
        within = names.constants.count(expect.within, place / "within", 0, maxima.SCENARIO_SAMPLES)
    return Expectation(expect.alarm is not False, expect.fault, within, probability)
