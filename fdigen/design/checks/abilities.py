"""Which methods honour which of a spec's keys. The others refuse them here, by name."""

from collections.abc import Iterator

from fdigen.design.families import FAMILIES
from fdigen.design.intake import Intake, is_slow
from fdigen.errors import Place, quoted
from fdigen.model.discrete import DiscreteModel
from fdigen.model.plant import Plant
from fdigen.model.tunable import HeldPlant, dependents
from fdigen.spec.types import Spec

_FILTERS = FAMILIES["kalman"]
# What each key asks of a method, and the methods that can do it.
_ABLE = {
    "period": ("take a residual the short way round", _FILTERS),
    "slow": ("wait for a slow sensor's readings", (*_FILTERS, "set_membership", "parity")),
    "state range": ("keep its estimate inside a range", _FILTERS),
    "failure": ("test for a stuck or noisy signal", (*_FILTERS, "parity")),
    "fault range": ("judge a fault by its size", _FILTERS),
    "tunable": ("follow a parameter at run time", _FILTERS),
}


def refuse_unhonoured(spec: Spec) -> None:
    method = spec.detector.method
    for need, name, place in _needs(spec):
        job, methods = _ABLE[need]
        if method not in methods:
            raise place.error(
                f"'{method}' cannot {job}, as '{name}' asks. Remove the key, or use the method "
                f"{quoted(methods, 'or')}"
            )


def refuse_tuned_dynamics(model: DiscreteModel) -> None:
    """A whitening filter is designed once. Only what the plant is driven by may be tuned."""
    spec = model.plant.spec
    for name in spec.tunable if spec.detector.method == "whitening" else ():
        tuned = set(dependents(spec, [name]))
        held = model.plant.dynamics.free_symbols if isinstance(model.plant, HeldPlant) else set()
        if tuned & (model.varies_with | held):
            raise (spec.place / "parameters" / name / "tunable").error(
                f"'whitening' cannot follow '{name}' at run time, since its filter depends on it. "
                "Remove the key, or use the method 'glr'"
            )


def refuse_slow_regressors(plant: Plant) -> None:
    """A test that needs two readings in a row of a slow sensor would never run."""
    spec = plant.spec
    stepped = spec.detector.method == "set_membership" and len(plant.states) > len(spec.unknowns)
    past = {name for needs in Intake(plant).channel_needs for name, lag in needs.items() if lag}
    for name in spec.outputs:
        if is_slow(spec, name) and (stepped or name in past):
            raise _slow_place(spec, name).error(
                f"a test of this model needs readings of '{name}' in a row, which a slow sensor "
                "does not give. Write the model with states, and use the method 'glr'"
            )


def _needs(spec: Spec) -> Iterator[tuple[str, str, Place]]:
    root = spec.place
    for name in spec.outputs:
        if spec.reading(name).period:
            yield "period", name, root / "signals" / name / "period"
        if is_slow(spec, name):
            yield "slow", name, _slow_place(spec, name)
    for name, prior in getattr(spec.model, "states", {}).items():
        if prior.range:
            yield "state range", name, root / "model" / "states" / name / "range"
    for name, unknown in spec.unknowns.items():
        if unknown.prior.range:
            yield "state range", name, root / "unknowns" / name / "range"
    for name, fault in spec.faults.items():
        if fault.failure:
            yield "failure", name, root / "faults" / name / "effect"
        if fault.range:
            yield "fault range", name, root / "faults" / name / "range"
    for name in spec.tunable:
        yield "tunable", name, root / "parameters" / name / "tunable"


def _slow_place(spec: Spec, name: str) -> Place:
    return spec.place / "signals" / name / ("held" if spec.reading(name).held else "every")
