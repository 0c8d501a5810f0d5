"""What calibration may change in a spec: noise levels, drifts, and the named parameters."""

import contextlib
import fnmatch
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from fdigen.errors import KeyPath, SpecError, suggestion
from fdigen.model.build import build_plant
from fdigen.model.tunable import dependents
from fdigen.scalar.matrix import Floats
from fdigen.spec.documents import (
    entry,
    put,
    put_parameter,
    resolved,
    scaled,
    unshared,
    written,
)
from fdigen.spec.evaluate import constant
from fdigen.spec.symbols import symbols_in
from fdigen.spec.types import Spec, Spread

LEVEL_DIGITS = 4
# Enough for a nearly singular covariance to stay one, and for any parameter's standard error.
MATRIX_DIGITS = 7


@dataclass(frozen=True)
class Level:
    """A noise level. The fit scales its variance, so that expressions keep their shape.

    `row` picks a variable of a covariance matrix, whose correlations stay as they are.
    """

    path: KeyPath
    owner: str
    kind: str
    size: sp.Expr
    row: int | None = None

    @property
    def name(self) -> str:
        return ".".join(map(str, self.path if self.row is None else (*self.path, self.owner)))

    @property
    def of_sensor(self) -> bool:
        return self.path[:2] in (("noise", "measurement"), ("noise", "equation"))

    @property
    def power(self) -> float:
        """The written number goes as the variance to this power."""
        return 1.0 if self.kind in ("variance", "density") else 0.5


class Variables:
    """A vector of variables holds the parameters' values, then a factor for each level.

    Each stays between `low` and `high`. `steps` are those in which outputs are read, by name.
    The sensors that are `still` keep their noise.
    """

    def __init__(
        self,
        spec: Spec,
        fit: Sequence[str] = (),
        keep: Sequence[str] = (),
        steps: Mapping[str, float] | None = None,
        still: Sequence[str] = (),
    ) -> None:
        fit = _matching(fit, [symbol.name for symbol in spec.parameters])
        self.spec, self.parameters = spec, tuple(dict.fromkeys(fit))
        for name in self.parameters:
            _check_parameter(spec, name)
        fitted = set(dependents(spec, self.parameters))
        levels = [level for level in _levels(spec) if not self._is_zero(level.size)]
        known = [name for level in levels for name in (level.owner, level.name)]
        keep = _matching(keep, known)
        for name in keep:
            if name not in known:
                raise SpecError(
                    f"--keep: there is no noise or drift '{name}'. {suggestion(name, known)}"
                )
        # A level that is written in terms of a fitted parameter is fitted through that.
        self.levels = [
            level
            for level in levels
            if not ({level.owner, level.name} & set(keep) or level.size.free_symbols & fitted)
            and not (level.of_sensor and level.owner in still)
        ]
        self.names = [*self.parameters, *(level.name for level in self.levels)]
        self.is_level = np.arange(len(self.names)) >= len(self.parameters)
        values = spec.values
        self.start = np.array([values[sp.Symbol(n)] for n in self.parameters])
        self.start = np.concatenate([self.start, np.ones(len(self.levels))])
        ranges = [spec.parameter_ranges.get(n, (-np.inf, np.inf)) for n in self.parameters]
        ranges += [(self._rounding(level, steps or {}), np.inf) for level in self.levels]
        self.low, self.high = np.reshape(ranges, (-1, 2)).T
        self._limited = [s for s in fitted if s.name in spec.parameter_ranges.keys() - set(fit)]
        physics = _symbols_of_equations(spec)
        moving = [not physics.isdisjoint(dependents(spec, [n])) for n in self.parameters]
        self.in_equations = np.array(moving + [False] * len(self.levels), dtype=bool)

        plant = build_plant(spec)
        read = symbols_in(*plant.outputs)
        direct = {noise.name for noise in plant.noises if noise.symbol in read}
        # The levels that let the filter follow the readings, and so follow a fault.
        driving = [not (v.of_sensor or v.owner in direct) for v in self.levels]
        self.drives = np.array([False] * len(self.parameters) + driving, dtype=bool)

        stem = "level"
        while stem in repr(spec.document):
            stem += "x"
        scales = [f"{stem}{i}" for i in range(len(self.levels))]
        self.symbols = [sp.Symbol(name) for name in (*self.parameters, *scales)]
        document = unshared(spec.document)
        document["parameters"] = (document.get("parameters") or {}) | dict.fromkeys(scales, "1")
        for path, factors in self._factors().items():
            text = "*".join([f"({entry(document, path)})", *(scales[i] for i in factors)])
            put(document, path, text)
        # The fit leaves out held and clipped readings itself, and alike at every trial.
        plain = {n: replace(spec.reading(n), range=None, held=False) for n in spec.outputs}
        self._template = replace(
            resolved(spec, document), scenarios={}, tunable=(), readings={**spec.readings, **plain}
        )

    def allows(self, x: Floats) -> bool:
        """Whether the parameters that follow from the variables are inside their own ranges."""
        values = self.trial(x).values if self._limited else {}
        ranges = [(values[s], *self.spec.parameter_ranges[s.name]) for s in self._limited]
        return all(low <= value <= high for value, low, high in ranges)

    def trial(self, x: Floats) -> Spec:
        """The spec at these variables, each of which is a parameter of it."""
        values = np.where(self.is_level, np.sqrt(np.abs(x)), x)
        changed = {s: sp.Float(float(v)) for s, v in zip(self.symbols, values, strict=True)}
        return replace(self._template, parameters={**self._template.parameters, **changed})

    def document(self, x: Floats) -> dict[str, Any]:
        """The user's document, with these variables written in."""
        document = unshared(self.spec.document)
        for name, value in self.rounded(x).items():
            put_parameter(document, name, written(value))
        scales = np.sqrt(x[self.is_level])
        for path, factors in self._factors().items():
            digits = LEVEL_DIGITS if self.levels[factors[0]].row is None else MATRIX_DIGITS
            factor = float(np.prod(scales[factors]))
            put(document, path, scaled(entry(document, path), factor, digits))
        return document

    def rounded(self, x: Floats) -> dict[str, float]:
        """The parameters as they are written, which is inside their ranges."""
        values = np.clip([float(written(value, MATRIX_DIGITS)) for value in x], self.low, self.high)
        return dict(zip(self.parameters, values.tolist(), strict=False))

    def stated(self, level: Level) -> float | None:
        """The level's number in the spec, or None if it varies with the signals."""
        values = self.spec.values
        return constant(level.size, values) if level.size.free_symbols <= values.keys() else None

    def _rounding(self, level: Level, steps: Mapping[str, float]) -> float:
        """The factor at which a sensor's noise is just that of rounding to its steps."""
        stated = self.stated(level)
        if not level.of_sensor or not stated:
            return 0.0
        variance = stated ** (1 / level.power) / (3 if level.kind == "bound" else 1)
        return steps.get(level.owner, 0.0) ** 2 / 12 / variance

    def _is_zero(self, size: sp.Expr) -> bool:
        return bool(sp.S(size.xreplace(self.spec.values)).is_zero)

    def _factors(self) -> dict[KeyPath, list[int]]:
        """By entry of the document: the levels whose deviations multiply it."""
        factors: dict[KeyPath, list[int]] = {}
        for i, level in enumerate(self.levels):
            if level.row is None:
                factors[level.path] = [i] * round(2 * level.power)
                continue
            rows = entry(self.spec.document, level.path)
            if isinstance(rows, str) or isinstance(rows[0], str):
                factors[level.path if isinstance(rows, str) else (*level.path, 0)] = [i, i]
                continue
            for other in range(len(rows)):
                for cell in ((level.row, other), (other, level.row)):
                    factors.setdefault((*level.path, *cell), []).append(i)
        return factors


def fittable(spec: Spec) -> list[str]:
    """The parameters that are plain numbers, and that the model's equations use."""
    physics, found = _symbols_of_equations(spec), []
    for symbol, value in spec.parameters.items():
        if value.is_number and not physics.isdisjoint(dependents(spec, [symbol.name])):
            with contextlib.suppress(SpecError):
                _check_parameter(spec, symbol.name)
                found.append(symbol.name)
    return found


def _matching(patterns: Sequence[str], known: Sequence[str]) -> list[str]:
    """'R*' stands for each name that starts so, as those of a `repeat` do."""
    return [name for pattern in patterns for name in fnmatch.filter(known, pattern) or [pattern]]


def _symbols_of_equations(spec: Spec) -> set[sp.Symbol]:
    """All that the spec's model holds, but for its priors' spreads."""

    def inside(part: Any) -> Iterator[sp.Symbol]:
        if isinstance(part, sp.Basic):
            yield from part.free_symbols
        elif is_dataclass(part) and not isinstance(part, Spread):
            yield from inside([getattr(part, field.name) for field in fields(part)])
        elif isinstance(part, Mapping | list | tuple):
            for item in part.values() if isinstance(part, Mapping) else part:
                yield from inside(item)

    return set(inside([spec.model, spec.unknowns, [d.center for d in spec.disturbances.values()]]))


def _check_parameter(spec: Spec, name: str) -> None:
    known = [symbol.name for symbol in spec.parameters]
    if name in spec.unknowns:
        raise (spec.place / "unknowns" / name).error(
            "the detector estimates this as it runs, so --fit cannot. Its drift is fitted anyway. "
            "To fit a constant value, move it to 'parameters'"
        )
    if name not in known:
        raise SpecError(f"--fit: there is no parameter '{name}'. {suggestion(name, known)}")
    nudged = unshared(spec.document)
    # Without the ranges, at whose ends the parameters may stand.
    nudged["parameters"] = {
        other: given["value"] if isinstance(given, Mapping) else given
        for other, given in nudged["parameters"].items()
    }
    nudged["parameters"][name] = repr(spec.values[sp.Symbol(name)] * (1 + 1e-6) + 1e-8)
    try:
        fixed = resolved(spec, nudged).sample_time != spec.sample_time
    except SpecError:
        fixed = True
    if fixed:
        raise (spec.place / "parameters" / name).error(
            "it sets the sample time or a whole number, so it cannot be fitted. "
            "Leave it out of --fit"
        )


def _levels(spec: Spec) -> Iterator[Level]:
    for key in ("process", "measurement", "sources", "equation"):
        group = getattr(spec.noise, key)
        if isinstance(group, Mapping):
            for name, spread in group.items():
                yield Level(spread.place.path, name, spread.kind, spread.size)
        else:
            names = spec.outputs if key == "measurement" else getattr(spec.model, "states", ())
            for row, name in enumerate(names):
                yield Level(("noise", key), name, "variance", group[row, row], row)
    for name, unknown in spec.unknowns.items():
        if step := unknown.prior.spread if unknown.free else unknown.drift:
            yield Level(step.place.path, name, step.kind, step.size)
    for name, disturbance in spec.disturbances.items():
        if disturbance.bound is not None and disturbance.decouple != "true":
            yield Level(("disturbances", name, "bound"), name, "bound", disturbance.bound)
