"""How set-based methods read a spec: bounds only, and what they must refuse."""

from collections.abc import Iterator, Mapping

import sympy as sp

from fdigen.design.base import Threshold
from fdigen.model.plant import Plant
from fdigen.spec import maxima
from fdigen.spec.types import Spec, Spread

# Every bound is widened by this share of the numbers that it is compared with. Without it, noise
# at its bounds gives false alarms, and a flat set holds no point at all.
ROUNDING = 1e-10

THRESHOLD = Threshold(
    1.0, 0.0, True, "the edge of what the bounds allow, so a plant within them never alarms"
)


def refuse_deviations(spec: Spec, able: str = "glr") -> None:
    """No guarantee can come from a distribution with no edge. `able` is a method that takes one."""
    mend = f"Give a 'bound', or use the method '{able}'"
    reason = f"'{spec.detector.method}' guarantees no false alarm, which"
    for key in ("process", "measurement"):
        if not isinstance(getattr(spec.noise, key), Mapping):
            raise (spec.place / "noise" / key).error(f"{reason} a covariance cannot give. {mend}")
    for spread in _spreads(spec):
        if spread.kind != "bound":
            raise spread.place.error(f"{reason} a '{spread.kind}' cannot give. {mend}")


def require_initial_bounds(plant: Plant, able: str = "glr") -> None:
    for state in plant.states:
        if state.spread is None:
            raise (plant.spec.place / "model" / "states" / state.name).error(
                f"'{plant.spec.detector.method}' must know how far '{state.name}' can start from "
                f"its initial value. Write '{{initial: ..., bound: ...}}', or use the method "
                f"'{able}'"
            )


def noise_bounds(plant: Plant) -> list[sp.Expr]:
    """For the columns of `Linearization.noises`. A disturbance with no bound gets 0."""
    disturbances = [d.bound or sp.S.Zero for d in plant.spec.disturbances.values()]
    return [*(noise.spread.size for noise in plant.noises), *disturbances]


def generator_limit(spec: Spec, size: int, default: int) -> int:
    """The setting `generators`, for a set in `size` dimensions."""
    limit = spec.detector.generators
    if limit is None:
        return max(size, min(default, maxima.GENERATORS))
    if limit < size:
        raise (spec.place / "detector" / "generators").error(
            f"a set in {size} dimensions needs at least {size} generators, not {limit}"
        )
    return limit


def _spreads(spec: Spec) -> Iterator[Spread]:
    priors = [*getattr(spec.model, "states", {}).values()]
    priors += [unknown.prior for unknown in spec.unknowns.values()]
    yield from (prior.spread for prior in priors if prior.spread)
    noise = spec.noise
    for group in (noise.process, noise.measurement, noise.sources, noise.equation):
        yield from group.values()
