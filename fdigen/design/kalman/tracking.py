"""`method: tracking`: least squares with forgetting (Basseville and Zhang 2015, section 4)."""

from dataclasses import dataclass, replace

import numpy as np

from fdigen.design.base import Design
from fdigen.design.kalman.bank import Bank, information_by_age
from fdigen.design.kalman.blindness import require_visible, spare_outputs, systems_of
from fdigen.design.kalman.diagnosability import hidden_modes, signature_findings
from fdigen.design.kalman.energy import EnergyTest
from fdigen.design.kalman.glr import check_model, filter_summary
from fdigen.design.kalman.kitanidis import PAPER, unseen
from fdigen.design.kalman.panel import Panel, main_share
from fdigen.design.kalman.signatures import SignatureSystem
from fdigen.design.kalman.thresholds import PROBE_RATE, BankThresholds, detectable_energy
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.statistical.assumptions import (
    arbitrary_faults,
    decoupled_disturbances,
    reading_notes,
)
from fdigen.errors import quoted
from fdigen.model.discrete import DiscreteModel
from fdigen.scalar.matrix import Floats
from fdigen.spec.faults import STEP

DEFAULT_FORGETTING = 0.99
# Against wind-up, a fault keeps this share of the most information that it ever had...
KEPT_INFORMATION = 1e-3
# ...up to this many times what it typically has, lest one wild input freeze it for ever...
MOST_TO_TYPICAL = 100
# ...and the standard error of one with a limit stays under this share of that limit.
WIDEST_ERROR = 0.5


@dataclass(frozen=True, kw_only=True)
class TrackingDesign(Design):
    """`limits` has the faults that are tracked; one that never alarms has an infinite limit."""

    limits: dict[str, float]
    forgetting: float
    energy: EnergyTest
    blind: UnknownInputs
    systems: list[SignatureSystem]
    # By tracked fault: the most information that the floor follows.
    ceilings: Floats
    panel: Panel

    @property
    def floors(self) -> Floats:
        return (WIDEST_ERROR * np.array(list(self.limits.values()))) ** -2.0


def design(model: DiscreteModel) -> TrackingDesign:
    spec, settings = model.plant.spec, model.plant.spec.detector
    arbitrary, limits = arbitrary_faults(spec), _limits(model)
    blind = UnknownInputs(model, decoupled_disturbances(spec))
    check_model(model)
    channels = spare_outputs(blind)
    require_visible(blind, (*Bank.of(spec).profiles, *arbitrary))
    forgetting = settings.forgetting or DEFAULT_FORGETTING
    memory = min(round(1 / max(1 - forgetting, 1e-9)), 200)

    limited = [name for name, limit in limits.items() if limit < np.inf]
    if settings.threshold is not None and not limited:
        raise (spec.place / "detector" / "threshold").error(
            "this is the threshold on drift, but no fault has a 'limit'. Use 'false_alarm_rate'"
        )
    bank = Bank(dict.fromkeys(limits, STEP), memory + 1, memory + 1, 0, 0, False, 0.01)
    thresholds = BankThresholds(
        replace(bank, profiles=dict.fromkeys(limited or limits, STEP)), channels
    )
    rate = settings.false_alarm_rate * main_share(spec) / (2 if limited else 1)
    threshold = (
        thresholds.for_rate(rate)
        if settings.threshold is None
        else thresholds.given(settings.threshold)
    )
    energy = EnergyTest.of(spec, channels, min(0.25, threshold.rate))
    if settings.threshold is None:
        threshold = replace(threshold, origin=f"for at most {rate:g} false alarms per sample")

    systems = systems_of(blind, tuple(limits), memory + 1)
    variances = 1 / np.maximum(np.diag(information_by_age(bank.signatures(systems))[-1]), 1e-300)
    sure = np.sqrt(detectable_energy(threshold.value) * variances)
    sizes = dict(zip(limits, map(float, np.maximum(sure, list(limits.values()))), strict=True))
    if arbitrary:
        sizes |= energy.sizes(systems_of(blind, arbitrary, memory))
    panel = Panel.of(model, None, threshold)
    if panel.limits:
        everything = systems_of(blind, panel.full_bank.shaped, settings.window)
        sizes |= panel.sizes(everything, threshold.value)
    whole = replace(
        threshold,
        rate=threshold.rate * bool(limited) + energy.rate,
        exact=False,
        origin=f"on drift, {threshold.origin}; the energy test has {energy.threshold:.6g}",
    )
    return TrackingDesign(
        model=model,
        summary=f"{filter_summary(model)}, least squares with forgetting {forgetting:g} for "
        f"{quoted(limits)}, and an energy test over {energy.window} samples of its error "
        f"({PAPER}).",
        threshold=panel.whole(whole),
        probe=replace(thresholds.for_rate(PROBE_RATE), exact=False),
        event_window=max(memory, energy.window),
        derived={"forgetting": forgetting, "energy_threshold": energy.threshold, **panel.derived},
        sizes={name: sizes[name] for name in spec.faults},
        reference_samples=memory + 80,
        notes=(*reading_notes(model), *panel.notes),
        warnings=(
            *hidden_modes(model, systems),
            *signature_findings(model, bank, systems),
            *unseen(model, sizes, arbitrary),
        ),
        limits=limits,
        forgetting=forgetting,
        energy=energy,
        blind=blind,
        systems=systems,
        ceilings=MOST_TO_TYPICAL / np.where(variances < 1e200, variances, 1e-200),
        panel=panel,
    )


def _limits(model: DiscreteModel) -> dict[str, float]:
    spec, limits = model.plant.spec, {}
    for name, fault in spec.faults.items():
        place = spec.place / "faults" / name
        if (fault.profile is None or fault.failure) and fault.limit is not None:
            what = f"a '{fault.failure}'" if fault.failure else "an arbitrary"
            raise (place / "limit").error(f"{what} fault is not estimated, so it has no limit")
        if fault.profile not in (None, STEP):
            raise (place / "profile").error(
                "'tracking' follows a fault of any slow shape, so it takes no profile. Remove it, "
                "or use the method 'glr'"
            )
        if fault.profile is not None and not fault.failure:
            limits[name] = fault.limit or np.inf
    if not limits:
        raise (spec.place / "faults").error(
            "'tracking' has nothing to follow, as every fault is arbitrary, stuck or noise. "
            "Use 'kitanidis'"
        )
    return limits
