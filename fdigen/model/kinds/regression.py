"""The kind `regression`: the unknowns are the states, and past signals are known numbers."""

import sympy as sp

from fdigen.errors import quoted
from fdigen.model.affine import require_affine
from fdigen.model.faults import with_faults
from fdigen.model.kinds.dynamics import delay_states
from fdigen.model.noise import additive_noise, centering, source_noises, unknown_states
from fdigen.model.plant import Plant, signal_lags
from fdigen.spec import maxima
from fdigen.spec.types import Spec


def plant(spec: Spec) -> Plant:
    unknowns, updates, drifts = unknown_states(spec)
    for name, output in spec.model.outputs.items():
        require_affine(
            output,
            [unknown.symbol for unknown in unknowns],
            spec.place / "model" / "outputs" / name,
            "use 'kind: difference' with the method 'glr'",
        )
    centered = centering(spec)
    readings = [e.xreplace(centered) for e in with_faults(spec, {}, spec.model.outputs)[1].values()]
    errors, equation = additive_noise(spec, "equation", spec.outputs)
    misreadings, measurement = additive_noise(spec, "measurement", spec.outputs)
    delays, delay_updates = delay_states(spec, [], readings)
    if len(unknowns) + len(delays) > maxima.STATES:
        raise (spec.place / "model").error(
            f"its unknowns and delayed faults are past the limit of {maxima.STATES} states"
        )

    fed_back = signal_lags(*readings)
    noisy = [n for n, e in zip(spec.outputs, misreadings, strict=True) if e != 0 and n in fed_back]
    note = (
        f"The measurement noise of {quoted(noisy)} counts once, as equation error: a regression "
        "takes past values as they were measured. 'kind: difference' carries it through them."
    )
    return Plant(
        spec=spec,
        states=(*unknowns, *delays),
        flows=(),
        updates=(*updates, *delay_updates),
        outputs=tuple(sp.Add(*terms) for terms in zip(readings, errors, misreadings, strict=True)),
        noises=(*measurement, *equation, *source_noises(spec), *drifts),
        densities={},
        notes=(note,) if noisy else (),
    )
