"""`method: set_membership`: a consistency test on a zonotope (Ingimundarson et al. 2008)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdigen.design.base import Design, Threshold
from fdigen.design.operation.healthy import healthy_rows
from fdigen.design.sets.bounded import THRESHOLD, refuse_deviations, require_initial_bounds
from fdigen.design.sets.feasible_set import Step, Tracking, monitor
from fdigen.design.sets.regressors import Regressors
from fdigen.design.sets.sure_sizes import sure_sizes
from fdigen.design.sets.unknowns import Unknowns
from fdigen.errors import quoted
from fdigen.kernels.sets.consistency import PATIENCE
from fdigen.model.affine import written
from fdigen.model.discrete import DiscreteModel
from fdigen.scalar.matrix import Floats

# Fault sizes come from `EXAMINED` samples of typical operation, once the set has had `LEARNING`.
LEARNING = 2 * PATIENCE
EXAMINED = 60


@dataclass(frozen=True, kw_only=True)
class SetMembershipDesign(Design):
    regressors: Regressors
    tracking: Tracking


def design(model: DiscreteModel) -> SetMembershipDesign:
    spec = model.plant.spec
    refuse_deviations(spec)
    require_initial_bounds(model.plant)
    unknowns = Unknowns.of(spec)
    regressors, tracking = Regressors(model, unknowns), Tracking.of(spec, unknowns)
    depth = max(lag for needs in regressors.needs for lag in needs.values())
    samples = depth + LEARNING + EXAMINED
    # Noise near its bounds cuts the set most, so the set is widest where there is none.
    shown, unlucky = (
        _sizes_along(regressors, tracking, healthy_rows(spec, samples, loudness), depth)
        for loudness in (1.0, 0.0)
    )
    sizes = {n: float(max([*v, *unlucky[n]], default=np.inf)) for n, v in shown.items()}

    derived: dict[str, Any] = {
        "states": list(spec.unknowns),
        "generators": tracking.generators,
        "intersection": tracking.rule,
        "sure_sizes": sizes,
        "median_sure_sizes": {n: float(np.median(v)) for n, v in shown.items() if len(v)},
    }
    if not regressors.delay:
        derived["regressors"] = {
            output: dict(zip(unknowns.names, map(written, row[1:-1]), strict=True))
            for output, row in zip(spec.outputs, regressors.terms, strict=True)
        }
    return SetMembershipDesign(
        model=regressors.model,
        summary=_summary(tracking),
        threshold=_threshold(tracking),
        probe=None,
        event_window=PATIENCE,
        derived=derived,
        sizes=sizes,
        reference_samples=samples,
        notes=tuple(_notes(regressors, tracking, depth)),
        warnings=tuple(_warnings(regressors, tracking, sizes)),
        regressors=regressors,
        tracking=tracking,
    )


def _sizes_along(
    regressors: Regressors, tracking: Tracking, rows: Floats, depth: int
) -> dict[str, Floats]:
    """Each fault's sure size at the samples where it would show, once the set has learnt."""
    with np.errstate(all="ignore"):
        steps = list(monitor(regressors, tracking, rows))
        _require_tests(regressors, steps)
        steps = steps[max(0, min(LEARNING - depth, len(steps) // 2)) :]
        table = sure_sizes(regressors, tracking, steps)[1:]
    columns = zip(regressors.spec.faults, table.T, strict=True)
    return {name: column[np.isfinite(column)] for name, column in columns}


def _require_tests(regressors: Regressors, steps: list[Step]) -> None:
    spec = regressors.spec
    for i, name in enumerate(spec.outputs):
        if not any(np.isfinite(step.found.widths[i]) for step in steps):
            raise (spec.place / "model" / "outputs" / name).impossible(
                f"'{name}' is never tested in typical operation: within the bounds, its equation "
                "meets a pole or leaves a function's domain. Tighten the bounds of the noises and "
                "unknowns, or add a scenario with the plant's usual signals"
            )


def _threshold(tracking: Tracking) -> Threshold:
    if tracking.conditional and tracking.unknowns.drift.any():
        origin = "the edge of what the bounds allow, with one sample's drift"
        return Threshold(1.0, 0.0, False, origin)
    return THRESHOLD


def _summary(tracking: Tracking) -> str:
    if not tracking.unknowns.names:
        return "A test of each output against its error bound (Ingimundarson et al. 2008)."
    measure = "squared determinants" if tracking.rule == "leverage" else "volume"
    return (
        f"A test of each output against a zonotope of {tracking.generators} "
        f"generator{'s' * (tracking.generators > 1)} that holds the unknowns, cut to the least "
        f"{measure} by each sample (Ingimundarson et al. 2008)."
    )


def _notes(regressors: Regressors, tracking: Tracking, depth: int) -> list[str]:
    spec, notes = regressors.spec, []
    if regressors.delay:
        notes.append(
            "The states are read off the sensors, whose noise joins the error bound, so the "
            "states' initial values and bounds serve simulations only."
        )
    if depth:
        notes.append(f"Testing starts at sample {depth}, once the past signals are known.")
    if tracking.unknowns.known:
        notes.append(f"With no bound and no drift, {quoted(tracking.unknowns.known)} stay fixed.")
    if spec.detector.generators not in (None, tracking.generators):
        notes.append(f"This set never needs more than {tracking.generators} generators.")
    if tracking.conditional and tracking.unknowns.drift.any():
        notes.append(
            "Conditional updating gives up the guarantee of no false alarms: drift that builds "
            "up unseen can exceed one sample's allowance."
        )
    if tracking.unknowns.names:
        notes.append(
            f"A contradicted sample is not learnt from, and after {PATIENCE} of them the set "
            "starts again."
        )
    return notes


def _warnings(regressors: Regressors, tracking: Tracking, sizes: dict[str, float]) -> list[str]:
    spec = regressors.spec
    warnings = [
        f"{spec.place / 'faults' / name}: no size of '{name}' is sure to be detected: in typical "
        "operation it reaches no output, or the unknowns' bounds allow it to have no effect"
        for name, size in sizes.items()
        if size == np.inf
    ]
    if tracking.conditional and not tracking.unknowns.drift.any():
        warnings.append(
            f"{spec.place / 'detector' / 'update'}: no unknown has a bounded 'drift', so "
            "'conditional' changes nothing"
        )
    return warnings
