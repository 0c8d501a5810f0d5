"""Collects the names that a spec declares, and makes the scopes that the sections are read in."""

import keyword
import math
import re
import sys
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import sympy as sp

from fdigen.errors import Place, suggestion
from fdigen.spec import maxima, schema
from fdigen.spec.parser import KEYWORDS, NAME
from fdigen.spec.scope import Scope, dependency_order
from fdigen.spec.symbols import SAMPLE, TIME, number, signal

# A generated module of such a name would hide one that it, or its tests, import.
_TAKEN_MODULES = {"numpy", "numba", "llvmlite", "scipy", "pytest", "conftest", "fdigen", "sympy"}
# An output may carry the name of what it measures.
_MEASURABLE = ("state", "variable", "signal")
_MOST = {
    **dict.fromkeys(("parameter", "let name", "signal"), maxima.DEFINITIONS),
    **dict.fromkeys(("input", "scheduling signal", "disturbance", "noise source"), maxima.SIGNALS),
    **dict.fromkeys(("state", "unknown"), maxima.STATES),
    "variable": maxima.EQUATIONS,
    "output": maxima.OUTPUTS,
    "fault": maxima.FAULTS,
}


@dataclass(frozen=True)
class Declarations:
    sample_time: float
    parameters: dict[sp.Symbol, sp.Expr]
    constants: Scope
    measured: Scope


def declare(document: schema.Document, root: Place) -> Declarations:
    roles = _roles(document, root)
    definitions = {n: (p.value, root / "parameters" / n) for n, p in document.parameters.items()}
    # `dt` is ordered among the parameters: it may use them, and they may use it.
    period = "dt" if "dt" not in roles else "@dt"
    definitions[period] = (document.sample_time or "1", root / "sample_time")

    numbers: dict[sp.Symbol, float] = {}
    parameters: dict[sp.Symbol, sp.Expr] = {}
    symbols = {name: sp.Symbol(name) for name in document.parameters}
    scope = Scope(roles, numbers, symbols).widened(
        "numbers and parameters", {"@pi": number(math.pi)}
    )
    for name in dependency_order(definitions, definitions):
        value = scope.number(*definitions[name])
        if name == period:
            sample_time = value
            scope = scope.widened(scope.allowed, {"@dt": number(sample_time)})
        else:
            parameters[symbols[name]] = scope.expression(*definitions[name])
            numbers[symbols[name]] = value
    if not 1e-30 <= sample_time <= 1e30:
        raise (root / "sample_time").error(
            f"must be above 0 seconds (the limits are 1e-30 to 1e30), not {sample_time:g}"
        )

    lets = {name: (text, root / "let" / name) for name, text in document.let.items()}
    constants = replace(scope, lets=lets)
    signals = [*document.inputs, *document.schedule, *document.model.outputs]
    measured = constants.widened(
        "parameters, measured signals and time",
        {"@t": TIME, "@k": SAMPLE} | {name: signal(name) for name in signals},
        history=dict.fromkeys(signals, signal),
    )
    return Declarations(sample_time, parameters, constants, measured)


def check_member(name: str, known: Iterable[str], role: str, place: Place) -> None:
    known = list(known)
    if name not in known:
        raise place.error(f"there is no {role} '{name}'. {suggestion(name, known)}")


def module_name(document: schema.Document, root: Place, file: Path | None) -> str:
    name = document.name
    if name is None:
        name = re.sub(r"\W", "_", file.stem) if file else "detector"
    if not (name.isidentifier() and name.isascii()) or keyword.iskeyword(name) or name[0] == "_":
        raise (root / "name").error(
            f"{name[:60]!r} cannot name a Python module. Set 'name' to a word of plain letters, "
            "digits and '_' that starts with a letter"
        )
    if len(name) > 100:
        raise (root / "name").error("a name may have 100 characters")
    if name in _TAKEN_MODULES or name in sys.stdlib_module_names:
        raise (root / "name").error(
            f"'{name}' would hide Python's module of that name. Set 'name: {name}_detector'"
        )
    return name


def _roles(document: schema.Document, root: Place) -> dict[str, str]:
    model, at_model = document.model, root / "model"
    diagram = isinstance(model, schema.Transfer)
    groups: list[tuple[str, Iterable[str], Place]] = [
        ("parameter", document.parameters, root / "parameters"),
        ("input", document.inputs, root / "inputs"),
        ("scheduling signal", document.schedule, root / "schedule"),
        ("unknown", document.unknowns, root / "unknowns"),
        ("disturbance", document.disturbances, root / "disturbances"),
        ("let name", document.let, root / "let"),
        ("noise source", document.noise.sources, root / "noise" / "sources"),
        ("fault", document.faults, root / "faults"),
        ("state", getattr(model, "states", ()), at_model / "states"),
        ("variable", getattr(model, "variables", ()), at_model / "variables"),
        ("signal", getattr(model, "equations", ()) if diagram else (), at_model / "equations"),
        ("output", model.outputs, at_model / "outputs"),
    ]
    roles: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for role, names, place in groups:
        if len(list(names)) > _MOST[role]:
            raise place.error(f"past the limit of {_MOST[role]} {role}s")
        for name in names:
            if not (NAME.fullmatch(name) and name.isidentifier()) or len(name) > 100:
                raise (place / name).error(
                    f"{name[:60]!r} is no name. Use up to 100 letters, digits and '_', "
                    "and do not start with a digit"
                    + ". Declare an index under 'repeat'"
                    * ("$" in name)
                )
            if name in KEYWORDS or (diagram and name in ("s", "z")):
                raise (place / name).error(f"'{name}' is reserved here. Choose another name")
            if name in roles and not (role == "output" and roles[name] in _MEASURABLE):
                raise (place / name).error(
                    f"'{name}' is declared twice, as {roles[name]} and as {role}. Rename one"
                )
            # Python takes such look-alikes, as the two letters mu, for one keyword argument.
            twin = spellings.setdefault(unicodedata.normalize("NFKC", name), name)
            if twin != name:
                raise (place / name).error(f"'{name}' and '{twin}' look alike. Rename one")
            roles.setdefault(name, role)
    return roles
