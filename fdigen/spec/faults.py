"""Reads the `faults` section."""

import math
from collections.abc import Mapping

import sympy as sp

from fdigen.errors import Place, quoted, suggestion
from fdigen.spec import schema
from fdigen.spec.declarations import check_member
from fdigen.spec.evaluate import constant
from fdigen.spec.functions import Equal
from fdigen.spec.parser import NAME
from fdigen.spec.ranges import optional_range
from fdigen.spec.scope import Scope
from fdigen.spec.symbols import AGE
from fdigen.spec.types import Diagram, Dynamics, Fault, Regression

STEP = sp.S.One
IMPULSE = Equal(AGE, 0)
_PROFILES = {"step": STEP, "impulse": IMPULSE, "ramp": AGE + 1, "arbitrary": None}
_SITES = {
    "gain": ("input", "output", "parameter"),
    "stuck": ("input", "output"),
    "noise": ("output",),
}


def read_faults(
    document: schema.Document,
    model: Dynamics | Diagram | Regression,
    lets: Mapping[str, sp.Expr],
    scope: Scope,
    root: Place,
) -> dict[str, Fault]:
    equations = getattr(model, "equations", {})
    targets = {
        "input": document.inputs,
        "output": list(model.outputs),
        "state": list(getattr(model, "states", equations)),
        "parameter": [*document.parameters, *document.unknowns],
    }
    used = set().union(*(e.free_symbols for e in (*equations.values(), *model.outputs.values())))
    for name, definition in reversed([*lets.items()]):
        used |= definition.free_symbols if sp.Symbol(name) in used else set()
    faults: dict[str, Fault] = {}
    for name, fault in document.faults.items():
        place = root / "faults" / name
        sites = [site for site in targets if getattr(fault, site) is not None]
        if len(sites) > 1:
            raise place.error(f"a fault enters in one place, not at {quoted(sites)}")
        site = sites[0] if sites else None
        if site:
            check_member(getattr(fault, site), targets[site], site, place / site)
        if site and sp.Symbol(name) in used:
            raise place.error(f"the model already uses '{name}', so '{site}' would add it twice")
        if not site and sp.Symbol(name) not in used:
            raise place.error(
                f"the fault '{name}' enters nowhere. Use it in an equation, 'Bf' or 'Df', or "
                f"give it one of {quoted(targets, 'or')}"
            )
        if fault.effect != "bias" and site not in _SITES[fault.effect]:
            raise (place / "effect").error(
                f"'{fault.effect}' goes with {quoted(_SITES[fault.effect], 'or')}"
            )
        failure = fault.effect if fault.effect in ("stuck", "noise") else None
        if failure and fault.profile != "step":
            raise (place / "profile").error(f"a '{failure}' fault has no profile. Remove the key")
        for other, earlier in faults.items() if failure else ():
            if (earlier.failure, earlier.target) == (failure, getattr(fault, str(site))):
                raise place.error(f"'{other}' is the same fault. Keep one")
        faults[name] = Fault(
            profile=_profile(fault.profile, scope, place / "profile"),
            site=site,  # type: ignore[arg-type]
            target=getattr(fault, site) if site else None,
            gain=fault.effect == "gain",
            limit=_limit(fault, document.detector.method, scope, place / "limit"),
            failure=failure,
            range=optional_range(fault.range, scope, place / "range"),
        )
    return faults


def _profile(text: str, scope: Scope, place: Place) -> sp.Expr | None:
    if text in _PROFILES:
        return _PROFILES[text]
    if NAME.fullmatch(text) and text not in (*scope.declared, *scope.visible, "age"):
        raise place.error(f"unknown profile '{text[:60]}'. {suggestion(text, _PROFILES)}")
    shapes = {f"@{name}": shape for name, shape in _PROFILES.items() if shape is not None}
    with_age = scope.widened("'age', numbers and parameters", {"@age": AGE} | shapes)
    profile = with_age.expression(text, place)
    for age in range(100):
        if not math.isfinite(constant(profile, {**scope.numbers, AGE: float(age)})):
            raise place.error(f"has no finite value at age {age}. The age is 0 at the onset")
    return profile


def _limit(fault: schema.Fault, method: str, scope: Scope, place: Place) -> float | None:
    if fault.limit is None:
        return None
    if method != "tracking":
        raise place.error(f"'{method}' has no use for a limit. 'method: tracking' has")
    limit = scope.number(fault.limit, place)
    if limit <= 0:
        raise place.error(f"must be above 0, not {limit:g}")
    return limit
