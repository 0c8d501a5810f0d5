"""What the slow test finds within its horizon."""

from dataclasses import replace
from itertools import cycle, islice

import numpy as np
import sympy as sp

from fdigen.analysis.forecasts.statistics import bank_test
from fdigen.analysis.power import alarming_sizes
from fdigen.analysis.residuals import Residual, Trial, by_sample
from fdigen.design.kalman.filter import run_filter
from fdigen.design.kalman.glr import GlrDesign
from fdigen.design.kalman.panel import Test
from fdigen.design.kalman.signatures import SignatureSystem, of_drivers
from fdigen.design.kalman.steady import steady_filter
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.operation.shapes import fault_shapes
from fdigen.model.discrete import DiscreteModel
from fdigen.scalar.matrix import Floats
from fdigen.spec.functions import Power
from fdigen.spec.types import Fault

DRAWS = 200


def slow_sizes(design: GlrDesign, rows: Floats, onsets: list[int], ages: int) -> Floats:
    """Faults by draws by ages: the size from which the slow test alarms."""
    slow, spec = design.panel.slow, design.spec
    assert slow is not None
    bank, count = slow.bank, len(spec.faults)
    shapes = fault_shapes(spec, ages)
    systems = _systems(design, slow.model, rows)
    # A horizon that outlasts the scenario meets its later half again.
    systems += islice(cycle(systems[len(systems) // 2 :]), max(onsets) + len(shapes))
    drivers = list(range(systems[0].direct.shape[1]))
    residual = Residual(of_drivers(systems, drivers[:count]), of_drivers(systems, drivers[count:]))
    tested = of_drivers(systems, [[*spec.faults].index(name) for name in bank.profiles])
    limits = [design.threshold.value * design.panel.limits[Test("slow", f)] for f in bank.profiles]
    found = []
    for seed, onset in enumerate(onsets):
        lead = onset % bank.stride
        stack = residual.stack(Trial(onset, DRAWS, seed), lead, shapes, burn_in=len(shapes))
        starts = bank.stride * np.arange(3)
        test = bank_test(bank, limits, tested[onset - lead :], stack, lead, starts)
        found.append(alarming_sizes(test, DRAWS))
    return np.concatenate(found, axis=1)


def _systems(design: GlrDesign, stiff: DiscreteModel, rows: Floats) -> list[SignatureSystem]:
    """The stiff filter understates the noise, so each true one gets a column after the faults'."""
    plant, faults = stiff.plant, stiff.plant.spec.faults
    noises = zip(plant.drivers[len(faults) :], design.model.noise_variances, strict=True)
    louder = {w: w + sp.Symbol(f"@true_{w}") * Power(variance, 0.5) for w, variance in noises}
    columns = {name: replace(fault, profile=sp.S.One) for name, fault in faults.items()}
    columns |= {f"@true_{noise}": Fault(sp.S.One) for noise in louder}
    plant = replace(
        plant,
        spec=replace(plant.spec, faults=columns),
        flows=tuple(sp.S(flow.xreplace(louder)) for flow in plant.flows),
        updates=tuple(sp.S(update.xreplace(louder)) for update in plant.updates),
        outputs=tuple(sp.S(output.xreplace(louder)) for output in plant.outputs),
    )
    model = DiscreteModel(plant, stiff.integrator)
    if design.steady and (steady := steady_filter(model)):
        return [steady.system]
    steps = run_filter(model, rows, UnknownInputs(model, design.blind.names))
    return by_sample({step.k: step.system for step in steps}, len(rows))
