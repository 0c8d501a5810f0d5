"""`method: whitening`: a whitening filter and a correlation receiver (Apley and Shi).

The whitening filter is the Kalman filter once it has settled. So the module is that of `glr`,
which runs on constants and tables by then, and on the full recursion at the start and after a gap.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fdigen.design.kalman import glr
from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.filter import require_noise
from fdigen.design.kalman.signatures import SignatureSystem
from fdigen.design.kalman.spectral import ACCURACY, SpectralFactor, factorize
from fdigen.design.statistical.assumptions import refuse_unknown_inputs
from fdigen.errors import quoted
from fdigen.model.diagrams.realization import System
from fdigen.model.discrete import DiscreteModel, Linearization
from fdigen.model.typical import typical_point
from fdigen.spec.symbols import written_name


def design(model: DiscreteModel) -> glr.GlrDesign:
    spec = model.plant.spec
    refuse_unknown_inputs(spec)
    _require_time_invariance(model)
    state, values = typical_point(model.plant)
    reading, step = model.measure(state, values), model.advance(state, values)
    variances = model.variances(values)
    require_noise(model, reading, step, variances)
    deviations, names = np.sqrt(variances), tuple(model.plant.state_names)
    noise = System(
        step.states, step.noises * deviations, reading.states, reading.noises * deviations, names
    )
    factor = factorize(noise, spec.place / "noise")

    base = glr.design(model)
    bank = base.panel.full_bank
    notes, warnings = list(base.notes), list(base.warnings)
    if base.steady is None or base.steady.settling is None:
        notes.append(
            "The gain does not settle, as when no noise moves an integrator, so the Kalman "
            "recursion keeps running in the whitening filter's place."
        )
    if not factor.error <= 100 * ACCURACY:
        warnings.append(
            f"{spec.place / 'model'}: the spectral factor in DESIGN is accurate only to "
            f"{factor.error:.0e}. Write long polynomials as products of short ones"
        )
    return replace(
        base,
        summary=(
            f"A whitening filter of order {factor.shaping.order}, started by a Kalman filter, "
            f"and {glr.bank_summary(base.bank)} (Apley and Shi)."
        ),
        derived={**base.derived, **_entries(factor, bank.only(bank.profiles), reading, step)},
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _require_time_invariance(model: DiscreteModel) -> None:
    if model.is_time_invariant:
        return
    plant = model.plant
    states = {state.symbol: state.name for state in plant.states}
    names = {states.get(s) or written_name(s) for s in model.varies_with}
    linearize = "" if model.is_linear else ", or 'linearize: {at: ...}'"
    raise (plant.spec.place / "detector" / "method").error(
        "'whitening' needs a linear, time-invariant model, but the dynamics, the noise or a "
        f"fault's effect vary with {quoted(sorted(names))}. Use the method 'glr'{linearize}"
    )


def _entries(
    factor: SpectralFactor, bank: Bank, reading: Linearization, step: Linearization
) -> dict[str, Any]:
    """The paper's quantities, in the outputs' own units."""
    gain, inverse = factor.gain, factor.whitening
    system = SignatureSystem(
        step.states - gain @ reading.states,
        step.faults - gain @ reading.faults,
        reading.states,
        reading.faults,
    )
    signatures = bank.signatures([system] * bank.window).transpose(2, 0, 1)
    energies, variances = np.sum(signatures**2, axis=1), np.diag(factor.covariance)
    numerator, denominator = factor.polynomials()
    if len(variances) == 1:
        signatures, energies, variances = signatures[..., 0], energies[:, 0].tolist(), variances[0]
    return {
        "factor_numerator": numerator,
        "factor_denominator": denominator,
        "innovation_variance": variances,
        "innovation_covariance": factor.covariance,
        "whitening_filter": {"A": inverse.a, "B": inverse.b, "C": inverse.c, "D": inverse.d},
        "signatures": dict(zip(bank.profiles, signatures, strict=True)),
        "signature_energies": dict(zip(bank.profiles, energies, strict=True)),
    }
