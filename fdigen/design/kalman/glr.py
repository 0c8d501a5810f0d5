"""`method: glr`: a Kalman filter and a bank of GLR tests (Zhang and Basseville 2014)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdigen.design.base import Design
from fdigen.design.kalman.bank import Bank, information_by_age
from fdigen.design.kalman.diagnosability import hidden_modes, signature_findings, without_cancelled
from fdigen.design.kalman.filter import (
    SignatureSystem,
    follows_trajectory,
    require_noise,
    run_filter,
)
from fdigen.design.kalman.panel import Panel, bank_sizes, main_share
from fdigen.design.kalman.resting import showing_later
from fdigen.design.kalman.steady import Steady, discrete_matrices, steady_filter
from fdigen.design.kalman.thresholds import PROBE_RATE, BankThresholds
from fdigen.design.kalman.tracked_model import most_passes
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.operation.healthy import LONGEST, healthy_rows
from fdigen.design.statistical.assumptions import (
    reading_notes,
    refuse_gated_impulses,
    refuse_unknown_inputs,
    uniform_bounds,
)
from fdigen.errors import quoted
from fdigen.model.discrete import DiscreteModel
from fdigen.model.typical import typical_point
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import SAMPLE, TIME

# Numba freezes larger tables by address, and then cannot cache the code.
LARGEST_TABLE = 50_000


@dataclass(frozen=True, kw_only=True)
class GlrDesign(Design):
    bank: Bank
    # For a time-invariant model. With `tabulated`, the module runs on its tables once settled.
    steady: Steady | None
    tabulated: bool
    # One window of typical operation.
    systems: Sequence[SignatureSystem]
    # What the filter ignores. Only `kitanidis` has any.
    blind: UnknownInputs
    panel: Panel


def design(model: DiscreteModel) -> GlrDesign:
    refuse_unknown_inputs(model.plant.spec)
    return bank_design(model, UnknownInputs(model, ()), model.plant.spec.detector.false_alarm_rate)


def bank_design(model: DiscreteModel, blind: UnknownInputs, rate: float) -> GlrDesign:
    """A filter that is blind to some inputs, and the bank on it at a rate of false alarms."""
    spec = model.plant.spec
    check_model(model)
    bank, settings = Bank.of(spec), spec.detector
    if settings.after_alarm == "track" and bank.onset is not None:
        raise (spec.place / "detector" / "onset").error(
            "'after_alarm: track' finds each onset itself. Remove one of the two"
        )
    if bank.joint and bank.commands and settings.after_alarm == "track":
        raise (spec.place / "detector" / "isolation").error(
            f"'minmax' cannot follow the stuck input {quoted(bank.commands)}. Remove it: "
            "'after_alarm: track' finds several faults without it"
        )

    steady = steady_filter(model) if _is_uniform(model) and not blind.names else None
    systems = (
        [steady.system] * bank.window if steady else operating_systems(model, bank.window, blind)
    )
    window = systems[-bank.window :]
    bank = bank.with_delay(window)
    warnings = hidden_modes(model, window if steady else systems[len(systems) // 2 :])
    ordinary = bank.only(bank.ordinary)
    late = showing_later(ordinary, blind, window) if bank.ordinary else {}
    if usual := [name for name in bank.ordinary if name not in late]:
        warnings += signature_findings(model, bank.only(usual), window)
    # A stuck actuator's statistic is no part of a joint one, so it gets a bank of its own.
    bank = ordinary if bank.joint else bank.only(bank.profiles)
    if model.is_time_invariant:
        bank = without_cancelled(bank, window)

    thresholds = bank_thresholds(model, bank.only(bank.ordinary), systems)
    given, lowest = (
        settings.threshold,
        min((settings.limits or {}).get("fast", {}).values(), default=1),
    )
    threshold = (
        thresholds.for_rate(rate * main_share(spec)) if given is None else thresholds.given(given)
    )
    panel = Panel.of(model, bank, threshold)
    probe = thresholds.for_rate(PROBE_RATE)
    if uniform_bounds(model) or not model.is_linear or settings.confirm > 1 or settings.limits:
        probe = replace(probe, exact=False)
    if lowest < 1:
        probe = replace(probe, value=probe.value / lowest)
        threshold = replace(threshold, rate=thresholds.given(threshold.value * lowest).rate)
    threshold = panel.whole(threshold)

    signatures = bank.signatures(window)
    information = information_by_age(signatures)
    derived: dict[str, Any] = discrete_matrices(model) if model.is_time_invariant else {}
    settling = steady.settling if steady else None
    if steady and settling is not None:
        root = np.linalg.inv(steady.correction.whitening)
        derived["K"] = steady.correction.gain[: len(model.plant.states)]
        derived["innovation_covariance"] = root @ root.T
    plain = bank.onset is None and not panel.stuck_inputs
    # Tables add to the saved state, so this must stay as it is for a released spec, even in parts.
    small = max(signatures.size, information.size) < LARGEST_TABLE
    tabulated = plain and settling is not None and (small or bank.recursive)
    if settings.after_alarm == "track":
        derived["most_passes"] = most_passes(bank, panel)
    if tabulated and small:
        derived["whitened_signatures"] = signatures
        derived["signature_weights"] = bank.weights(information)

    sizes = bank_sizes(bank, window, threshold.value, panel) | panel.sizes(window, threshold.value)
    sizes |= {f: bank_sizes(bank, shown, threshold.value, panel)[f] for f, shown in late.items()}
    return GlrDesign(
        model=model,
        summary=f"{filter_summary(model)}, and {bank_summary(bank)} (Zhang and Basseville 2014).",
        threshold=threshold,
        probe=probe,
        event_window=bank.window,
        derived=derived | panel.derived,
        sizes={name: sizes[name] for name in bank.shaped},
        reference_samples=(bank.onset or 0) + bank.onsets + (settling or 0) * tabulated + 50,
        notes=(*reading_notes(model), *panel.notes),
        warnings=tuple(warnings),
        bank=bank,
        steady=steady,
        tabulated=tabulated,
        systems=window,
        blind=blind,
        panel=panel,
    )


def check_model(model: DiscreteModel) -> None:
    refuse_gated_impulses(model)
    state, values = typical_point(model.plant)
    with np.errstate(all="ignore"):
        reading, step = model.measure(state, values), model.advance(state, values)
        require_noise(model, reading, step, model.variances(values))


def bank_thresholds(
    model: DiscreteModel, bank: Bank, systems: Sequence[SignatureSystem]
) -> BankThresholds:
    """`systems` set the threshold only if no signal shapes them, or if the spec asks for that."""
    scenario, residuals = model.plant.spec.detector.threshold_from, len(systems[0].readout)
    if _is_uniform(model):
        return BankThresholds(bank, residuals, systems[-1:])
    if scenario is not None:
        return BankThresholds(bank, residuals, systems, f" in the scenario '{scenario}'")
    return BankThresholds(bank, residuals, systems if _varies_with_time_alone(model) else ())


def operating_rows(model: DiscreteModel, window: int) -> Floats:
    """Healthy signals from which to take a time-varying model's signatures."""
    spec, name = model.plant.spec, model.plant.spec.detector.threshold_from
    if name is not None:
        samples = min(spec.scenarios[name].samples, window + LONGEST)
        rows = healthy_rows(spec, samples)
        if len(rows) < window and spec.detector.onset is None:
            raise (spec.place / "detector" / "threshold_from").error(
                f"'{name}' gives {len(rows)} samples, but the window needs {window}. Lengthen it"
            )
        return rows
    readings = spec.readings.values()
    if _varies_with_time_alone(model) and not any(
        r.held or r.range or r.every > 1 for r in readings
    ):
        # The signals do not matter, and zeros serve even where the open loop would run away.
        return np.zeros((window + 1000, len(spec.signals)))
    slowest = max((reading.every for reading in readings), default=1)
    return healthy_rows(spec, min(2 * window + 50, 400) + min(6 * (slowest - 1), 2000))


def bank_summary(bank: Bank) -> str:
    kept = f"the likeliest {bank.lanes} of " * (bank.recursive and bank.lanes < bank.window)
    onsets = f"over {kept}the last {bank.window} onsets"
    if bank.onset is not None:
        onsets = f"from sample {bank.onset}"
    if bank.joint:
        return f"a joint GLR test of the faults {onsets}, with minmax isolation"
    return f"a GLR test of each fault {onsets}"


def operating_systems(
    model: DiscreteModel, window: int, blind: UnknownInputs
) -> list[SignatureSystem]:
    systems = [step.system for step in run_filter(model, operating_rows(model, window), blind)]
    if not systems:
        raise (model.plant.spec.place / "model").impossible(
            "the model or its Jacobian is not finite at the first sample. Check the initial states"
        )
    return systems


def _is_uniform(model: DiscreteModel) -> bool:
    """Whether every sample is like the others, in its matrices and in what is read."""
    readings = model.plant.spec.readings.values()
    return model.is_time_invariant and all(reading.every == 1 for reading in readings)


def _varies_with_time_alone(model: DiscreteModel) -> bool:
    return model.varies_with <= {TIME, SAMPLE}


def filter_summary(model: DiscreteModel) -> str:
    if model.is_linear:
        return "A Kalman filter"
    if follows_trajectory(model):
        return "A Kalman filter linearized along the nominal trajectory"
    return "An extended Kalman filter"
