"""Writes python-control and SciPy systems in the spec's own terms, without importing either."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fdigen.errors import Place, quoted
from fdigen.spec.parser import NAME

_SITES = ("input", "output", "state", "parameter")
_MATRICES = {"inputs": "", "disturbances": "d", "faults": "f", "sources": "w"}


def is_system(value: Any) -> bool:
    bases = {(base.__module__.split(".")[0], base.__name__) for base in type(value).__mro__}
    return bool(bases & {("control", "InputOutputSystem"), ("scipy", "LinearTimeInvariant")})


def without_systems(source: Mapping[Any, Any], root: Place) -> Mapping[Any, Any]:
    """A system may be the model, a `let` name or a parameter (a block), or a diagram's line."""
    spec, model = dict(source), source.get("model")
    if is_system(model):
        spec["model"] = _whole({"system": model}, spec, root)
    elif isinstance(model, Mapping) and "system" in model:
        spec["model"] = _whole(model, spec, root)
    elif isinstance(model, Mapping) and isinstance(model.get("equations"), Mapping):
        lines = {str(name): line for name, line in model["equations"].items()}
        for name, line in lines.items():
            if is_system(line):
                place = root / "model" / "equations" / name
                _admit_block(line, spec, root, place)
                (row,) = _single(_entries(line), place, "A line is one signal")
                lines[name] = _sum(row, _columns(line, spec, len(row), place, lines))
                spec["model"] = {**model, "equations": lines}

    for key in ("let", "parameters"):
        section = spec.get(key)
        for name, value in section.items() if isinstance(section, Mapping) else ():
            if is_system(value):
                place = root / key / str(name)
                _admit_block(value, spec, root, place)
                (row,) = _single(_entries(value), place, "A block has one output")
                (text,) = _single(row, place, "A block has one input")
                spec[key] = {other: v for other, v in spec[key].items() if other != name}
                spec["let"] = {**(spec.get("let") or {}), name: text}
    return spec


def _single(items: list[Any], place: Place, rule: str) -> list[Any]:
    if len(items) != 1:
        raise place.error(f"{rule}, but this system has {len(items)}. Pick one, as in G[0, 0]")
    return items


def _admit_block(system: Any, spec: dict[Any, Any], root: Place, place: Place) -> None:
    model = spec.get("model")
    if not isinstance(model, Mapping) or model.get("kind") != "transfer":
        raise place.error("a system can be a block only in a model of the kind 'transfer'")
    _admit(system, spec, root, place)


def _admit(system: Any, spec: dict[Any, Any], root: Place, place: Place) -> None:
    """Checks that it is linear, and gives the spec the period of a discrete one."""
    if not any(hasattr(system, name) for name in ("A", "num", "gain")):
        raise place.error(
            f"a {type(system).__name__} cannot stand in a spec. Give a transfer function or a "
            "linear state-space system, or write the equations with the kind 'ode'"
        )
    if not system.dt or system.dt is True:
        return
    given = spec.get("sample_time") or system.dt
    try:
        agree = math.isclose(float(given), system.dt, rel_tol=1e-9)
    except (TypeError, ValueError):
        agree = False
    if not agree:
        raise (root / "sample_time").error(
            f"it is {given}, but the system at '{'.'.join(map(str, place.path))}' has the period "
            f"{system.dt:g}. Give them one value, or leave this key out"
        )
    spec["sample_time"] = given


def _whole(model: Mapping[Any, Any], spec: dict[Any, Any], root: Place) -> dict[Any, Any]:
    place, system = root / "model", model["system"]
    if not is_system(system):
        raise (place / "system").error("expected a python-control or SciPy system")
    _admit(system, spec, root, place)
    in_states = hasattr(system, "A")
    entries = [] if in_states else _entries(system)
    count, width = np.shape(system.D if in_states else entries)
    outputs = _names(model.get("outputs") or _labels(system, "output") or _numbered("y", count))
    if len(outputs) != count:
        raise (place / "outputs").error(f"the system has {count}, but {len(outputs)} are named")
    if "inputs" not in spec:
        others = [name for names in _declared(spec).values() for name in names]
        labels = _labels(system, "input") or _numbered("u", width - len(others))
        spec["inputs"] = [name for name in labels if name not in others]
    columns = _columns(system, spec, width, place, outputs)
    rest = {key: value for key, value in model.items() if key != "system"}
    if not in_states:
        equations = {name: _sum(row, columns) for name, row in zip(outputs, entries, strict=True)}
        return {"kind": "transfer", **rest, "equations": equations, "outputs": outputs}

    written = {
        "kind": "state_space",
        "time": "discrete" if system.dt else "continuous",
        "states": _labels(system, "state") or _numbered("x", len(system.A)),
        **rest,
        "outputs": outputs,
        "A": system.A,
        "C": system.C,
    }
    groups = _declared(spec) | {"faults": _names(spec.get("faults"))}
    if stray := [name for name in columns if not any(name in g for g in groups.values())]:
        raise place.error(f"{quoted(stray)} cannot feed a state-space system. Close the loop first")
    for key, names in groups.items():
        picks = np.array([[column == name for name in names] for column in columns], dtype=float)
        if picks.any():
            suffix = _MATRICES[key]
            written |= {f"B{suffix}": system.B @ picks, f"D{suffix}": system.D @ picks}
    return written


def _declared(spec: Mapping[Any, Any]) -> dict[str, list[str]]:
    """What a system's inputs may stand for, in the order that unnamed ones take."""
    noise, faults = spec.get("noise"), spec.get("faults")
    placed = [
        str(name)
        for name, fault in (faults.items() if isinstance(faults, Mapping) else ())
        if isinstance(fault, Mapping) and any(site in fault for site in _SITES)
    ]
    return {
        "inputs": _names(spec.get("inputs")),
        "disturbances": _names(spec.get("disturbances")),
        "faults": [name for name in _names(faults) if name not in placed],
        "sources": _names(noise.get("sources") if isinstance(noise, Mapping) else None),
    }


def _columns(system: Any, spec: Mapping[Any, Any], width: int, place: Place, own: Any) -> list[str]:
    """The names of a system's inputs: its labels, or else the declared names in their order."""
    declared = _declared(spec)
    everything = [name for names in declared.values() for name in names]
    if labels := _labels(system, "input"):
        if stray := [name for name in labels if name not in (*everything, *own)]:
            raise place.error(
                f"the system takes {quoted(stray)}, which the spec does not declare. Declare "
                "each as an input, a disturbance, a fault or a noise source"
            )
        return labels
    for names in (declared["inputs"], everything):
        if len(names) == width:
            return names
    raise place.error(
        f"the system has {width} unnamed input(s), but the spec declares {quoted(everything)}. "
        "Label them, or use the system as a block: let: {G: system}, and then G*u"
    )


def _names(section: Any) -> list[str]:
    if isinstance(section, Mapping | list | tuple):
        return [str(name) for name in section]
    return [] if section is None else [str(section)]


def _labels(system: Any, role: str) -> list[str]:
    """None, unless the user chose them: python-control's own are like 'u[0]'."""
    labels = list(getattr(system, f"{role}_labels", None) or ())
    return labels if all(NAME.fullmatch(label) for label in labels) else []


def _numbered(stem: str, count: int) -> list[str]:
    return [stem] if count == 1 else [f"{stem}{i + 1}" for i in range(count)]


def _sum(row: Sequence[str], names: Sequence[str]) -> str:
    return " + ".join(f"{text}*{name}" for text, name in zip(row, names, strict=True))


def _entries(system: Any) -> list[list[str]]:
    """Each transfer function as text: outputs by inputs."""
    variable = "z" if system.dt else "s"

    def ratio(above: Any, below: Any) -> str:
        return f"{_polynomial(above, variable)}/{_polynomial(below, variable)}"

    if hasattr(system, "A"):
        return [
            [_from_states(system, row, column, variable) for column in range(system.D.shape[1])]
            for row in range(system.D.shape[0])
        ]
    if not hasattr(system, "num"):
        return [[_factored(system.gain, system.zeros, system.poles, variable)]]
    if isinstance(system.num, np.ndarray) and system.num.dtype != object:
        return [[ratio(above, system.den)] for above in np.atleast_2d(system.num)]
    return [list(map(ratio, *row)) for row in zip(system.num, system.den, strict=True)]


def _from_states(system: Any, row: int, column: int, variable: str) -> str:
    """By zeros and poles, which keep the digits that long polynomials lose."""
    from scipy.linalg import eigvals

    a, b, c = np.asarray(system.A), system.B[:, column], system.C[row]
    size, gain = len(a), system.D[row, column]
    pencil = np.block([[a, b[:, None]], [c, gain]])
    zeros = eigvals(pencil, np.diag([1.0] * size + [0.0]))
    # The first Markov parameter that is more than rounding is the gain, and counts the zeros.
    count, ceiling = size, np.abs(b)
    while count and not gain:
        gain = c @ b if abs(c @ b) > 1e-13 * (np.abs(c) @ ceiling) else 0.0
        count, b, ceiling = count - 1, a @ b, np.abs(a) @ ceiling
    nearest = zeros[np.argsort(np.abs(zeros))][:count] if gain else ()
    return _factored(gain, nearest, np.linalg.eigvals(a), variable)


def _factored(gain: float, zeros: Any, poles: Any, variable: str) -> str:
    text = f"({float(gain)!r})"
    for mark, roots in (("*", zeros), ("/", poles)):
        for root in (complex(root) for root in roots if np.imag(root) >= 0):
            factor = [1, -2 * root.real, abs(root) ** 2] if root.imag else [1, -root.real]
            text += mark + _polynomial(factor, variable)
    return text


def _polynomial(coefficients: Any, variable: str) -> str:
    powers = range(len(coefficients) - 1, -1, -1)
    terms = [
        repr(float(c)) + ("" if n == 0 else f"*{variable}" if n == 1 else f"*{variable}^{n}")
        for c, n in zip(coefficients, powers, strict=True)
        if c
    ]
    return f"({' + '.join(terms).replace('+ -', '- ') or 0})"
