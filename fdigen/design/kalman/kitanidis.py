"""`method: kitanidis`: GLR tests blind to unknown inputs (Basseville and Zhang 2015, section 3).

A second filter, which is blind to the disturbances alone, watches for the arbitrary faults.
"""

from dataclasses import dataclass, replace

from scipy import stats

from fdigen.design.base import UNDETECTABLE, Design
from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.blindness import require_visible, spare_outputs, systems_of
from fdigen.design.kalman.energy import EnergyTest
from fdigen.design.kalman.glr import (
    GlrDesign,
    bank_design,
    bank_summary,
    check_model,
    filter_summary,
)
from fdigen.design.kalman.thresholds import PROBE_RATE
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.statistical.assumptions import (
    arbitrary_faults,
    decoupled_disturbances,
    reading_notes,
)
from fdigen.errors import quoted
from fdigen.model.discrete import DiscreteModel

PAPER = "Basseville and Zhang 2015"
_BANK_KEYS = (
    "window",
    "min_age",
    "isolation",
    "isolation_level",
    "onset",
    "threshold_from",
    "slow",
    "limits",
)


@dataclass(frozen=True, kw_only=True)
class KitanidisDesign(Design):
    """If every fault is arbitrary there is no `parametric`, and the energy is the statistic."""

    parametric: GlrDesign | None
    channels: int
    energy: EnergyTest | None
    energy_blind: UnknownInputs


def design(model: DiscreteModel) -> KitanidisDesign:
    spec, settings = model.plant.spec, model.plant.spec.detector
    arbitrary, disturbances = arbitrary_faults(spec), decoupled_disturbances(spec)
    energy_blind = UnknownInputs(model, disturbances)
    check_model(model)
    if len(arbitrary) == len(spec.faults):
        return _energy_alone(model, energy_blind)
    if not arbitrary and settings.energy_window is not None:
        raise (spec.place / "detector" / "energy_window").error(
            "the energy test is for faults with 'profile: arbitrary', and there is none"
        )

    blind = UnknownInputs(model, (*disturbances, *arbitrary))
    channels = spare_outputs(blind)
    require_visible(blind, tuple(Bank.of(spec).profiles))
    require_visible(energy_blind, arbitrary)
    glr = bank_design(model, blind, settings.false_alarm_rate / (2 if arbitrary else 1))
    summary = filter_summary(model)
    if blind.names:
        summary = f"A Kitanidis filter that is blind to {quoted(blind.names)}"
    summary += f", and {bank_summary(glr.bank)}"
    threshold, derived, sizes, energy = glr.threshold, dict(glr.derived), dict(glr.sizes), None
    if arbitrary:
        # An explicit threshold asks as much caution of the energy test as of the other.
        energy = EnergyTest.of(spec, spare_outputs(energy_blind), min(0.25, glr.panel.own_rate))
        summary += f"; an energy test over {energy.window} samples watches for {quoted(arbitrary)}"
        origin = f"{threshold.origin}; the energy test, at {energy.threshold:.6g}, adds as many"
        threshold = replace(threshold, rate=threshold.rate + glr.panel.own_rate, origin=origin)
        derived["energy_threshold"] = energy.threshold
        sizes |= energy.sizes(systems_of(energy_blind, arbitrary, glr.bank.window))
    return KitanidisDesign(
        model=model,
        summary=f"{summary} ({PAPER}).",
        threshold=threshold,
        probe=glr.probe,
        event_window=glr.event_window,
        derived=derived,
        sizes={name: sizes[name] for name in spec.faults},
        reference_samples=glr.reference_samples,
        notes=glr.notes,
        warnings=(*glr.warnings, *unseen(model, sizes, arbitrary)),
        parametric=glr,
        channels=channels,
        energy=energy,
        energy_blind=energy_blind,
    )


def unseen(model: DiscreteModel, sizes: dict[str, float], faults: tuple[str, ...]) -> list[str]:
    place = model.plant.spec.place / "faults"
    return [
        f"{place / name}: '{name}' does not reach the energy test, and is not detected"
        for name in faults
        if sizes[name] > UNDETECTABLE
    ]


def _energy_alone(model: DiscreteModel, blind: UnknownInputs) -> KitanidisDesign:
    spec, settings = model.plant.spec, model.plant.spec.detector
    given = spec.document.get("detector") or {}
    for key in (*_BANK_KEYS, *["after_alarm"] * (settings.after_alarm == "track")):
        if given.get(key) is not None:
            raise (spec.place / "detector" / key).error(
                "this is for faults with a profile, and every fault here is arbitrary. Remove it"
            )
    energy = EnergyTest.of(spec, spare_outputs(blind), settings.false_alarm_rate)
    require_visible(blind, energy.faults)
    threshold = energy.for_rate(energy.rate)
    if settings.threshold is not None:
        rate = float(stats.chi2.sf(settings.threshold, energy.window * energy.channels))
        energy = EnergyTest.of(spec, energy.channels, rate)
        threshold = replace(
            threshold, value=settings.threshold, rate=rate, origin="given in the spec"
        )
    sizes = energy.sizes(systems_of(blind, energy.faults, 3 * energy.window))
    return KitanidisDesign(
        model=model,
        summary=f"{filter_summary(model)}, and an energy test over {energy.window} samples "
        f"({PAPER}).",
        threshold=threshold,
        probe=replace(energy.for_rate(PROBE_RATE), exact=False),
        event_window=3 * energy.window,
        derived={},
        sizes=sizes,
        reference_samples=energy.window + 80,
        notes=tuple(reading_notes(model)),
        warnings=tuple(unseen(model, sizes, energy.faults)),
        parametric=None,
        channels=energy.channels,
        energy=energy,
        energy_blind=blind,
    )
