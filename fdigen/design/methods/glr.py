"""`method: glr`: a Kalman filter and a bank of GLR tests (Zhang and Basseville 2014)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdigen.design import operation
from fdigen.design.bank import Bank, information_by_age
from fdigen.design.base import Design
from fdigen.design.diagnosability import hidden_modes, signature_findings
from fdigen.design.kalman import (
    FilterStep,
    SignatureSystem,
    follows_trajectory,
    require_noise,
    run_filter,
)
from fdigen.design.statistical import reading_notes, refuse_unknown_inputs, uniform_bounds
from fdigen.design.steady import Steady, discrete_matrices, steady_filter
from fdigen.design.thresholds import PROBE_RATE, BankThresholds, detectable_energy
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

    def filter(self, rows: Floats) -> list[FilterStep]:
        return list(run_filter(self.model, rows))

    def reference(self, rows: Floats) -> dict[str, Floats]:
        steps = self.filter(rows)
        residual = np.full((len(rows), len(self.spec.outputs)), np.nan)
        for step in steps:
            residual[step.k] = step.residual
        samples = steps[-1].k + 1 if steps else len(rows)
        return {"statistic": self.bank.statistics(steps, samples), "residual": residual[:samples]}


def design(model: DiscreteModel) -> GlrDesign:
    spec = model.plant.spec
    refuse_unknown_inputs(spec)
    point = typical_point(model.plant)
    with np.errstate(all="ignore"):
        require_noise(
            model, model.measure(*point), model.advance(*point), model.variances(point[1])
        )
    bank, settings = Bank.of(spec), spec.detector

    steady = steady_filter(model) if model.is_time_invariant else None
    systems = [steady.system] * bank.window if steady else _operating_systems(model, bank)
    window = systems[-bank.window :]
    warnings = hidden_modes(model, window if steady else systems[len(systems) // 2 :])
    warnings += signature_findings(model, bank, window)

    thresholds = bank_thresholds(model, bank, systems)
    if settings.threshold is None:
        threshold = thresholds.for_rate(settings.false_alarm_rate)
    else:
        threshold = thresholds.given(settings.threshold)
    probe = thresholds.for_rate(PROBE_RATE)
    if uniform_bounds(model) or not model.is_linear:
        probe = replace(probe, exact=False)

    signatures = bank.signatures(window)
    information = information_by_age(signatures)
    settles = steady is not None and steady.settling is not None and bank.onset is None
    tabulated = settles and max(signatures.size, information.size) < LARGEST_TABLE
    derived: dict[str, Any] = {}
    if steady:
        derived |= discrete_matrices(model)
    if steady and steady.settling is not None:
        whitening = steady.correction.whitening
        root = np.linalg.inv(whitening)
        derived |= {
            "K": steady.correction.state_gain @ whitening,
            "innovation_covariance": root @ root.T,
        }
    if tabulated:
        derived |= {
            "whitened_signatures": signatures,
            "signature_weights": bank.weights(information),
        }

    energy = detectable_energy(threshold.value, len(bank.profiles) if bank.joint else 1)
    with np.errstate(divide="ignore"):
        sizes = np.sqrt(energy / np.diag(information[-1]))
    settling = (steady.settling or 0) if steady and tabulated else 0
    return GlrDesign(
        model=model,
        summary=f"{_filter_summary(model)}, and {bank_summary(bank)} (Zhang and Basseville 2014).",
        threshold=threshold,
        probe=probe,
        event_window=bank.window,
        derived=derived,
        sizes=dict(zip(bank.profiles, map(float, sizes), strict=True)),
        reference_samples=(bank.onset or 0) + bank.lanes + settling + 50,
        notes=tuple(reading_notes(model)),
        warnings=tuple(warnings),
        bank=bank,
        steady=steady,
        tabulated=tabulated,
        systems=window,
    )


def bank_thresholds(
    model: DiscreteModel, bank: Bank, systems: Sequence[SignatureSystem]
) -> BankThresholds:
    """`systems` set the threshold only if no signal shapes them, or if the spec asks for that."""
    scenario, residuals = model.plant.spec.detector.threshold_from, len(systems[0].readout)
    if model.is_time_invariant:
        return BankThresholds(bank, residuals, systems[-1:])
    if scenario is not None:
        return BankThresholds(bank, residuals, systems, f" in the scenario '{scenario}'")
    return BankThresholds(bank, residuals, systems if _varies_with_time_alone(model) else ())


def operating_rows(model: DiscreteModel, window: int) -> Floats:
    """Healthy signals from which to take a time-varying model's signatures."""
    spec, name = model.plant.spec, model.plant.spec.detector.threshold_from
    if name is not None:
        samples = min(spec.scenarios[name].samples, window + operation.LONGEST)
        rows = operation.healthy_rows(spec, samples)
        if len(rows) < window and spec.detector.onset is None:
            raise (spec.place / "detector" / "threshold_from").error(
                f"'{name}' gives {len(rows)} samples, but the window needs {window}. Lengthen it"
            )
        return rows
    if _varies_with_time_alone(model):
        # The signals do not matter, and zeros serve even where the open loop would run away.
        return np.zeros((window + 1000, len(spec.signals)))
    return operation.healthy_rows(spec, min(2 * window + 50, 400))


def bank_summary(bank: Bank) -> str:
    onsets = (
        f"over the last {bank.window} onsets" if bank.onset is None else f"from sample {bank.onset}"
    )
    if bank.joint:
        return f"a joint GLR test of the faults {onsets}, with minmax isolation"
    return f"a GLR test of each fault {onsets}"


def _operating_systems(model: DiscreteModel, bank: Bank) -> list[SignatureSystem]:
    systems = [step.system for step in run_filter(model, operating_rows(model, bank.window))]
    if not systems:
        raise (model.plant.spec.place / "model").impossible(
            "the model or its Jacobian is not finite at the first sample. Check the initial states"
        )
    return systems


def _varies_with_time_alone(model: DiscreteModel) -> bool:
    return model.varies_with <= {TIME, SAMPLE}


def _filter_summary(model: DiscreteModel) -> str:
    if model.is_linear:
        return "A Kalman filter"
    if follows_trajectory(model):
        return "A Kalman filter linearized along the nominal trajectory"
    return "An extended Kalman filter"
