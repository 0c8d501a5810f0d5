"""The trials by which a Kalman-based detector recovers."""

import numpy as np

from fdigen.assembly.detector import Frame
from fdigen.assembly.kalman.filters import blocks_of
from fdigen.design.kalman.bank import JOINT
from fdigen.design.kalman.columns import Columns
from fdigen.design.kalman.panel import Panel, Test
from fdigen.design.operation.settling import settling_samples
from fdigen.kernels.kalman.panel import OwnTest
from fdigen.kernels.kalman.recovery import APART, SIZELESS, STANDS, Recovery
from fdigen.kernels.kalman.tracker import Tracker
from fdigen.kernels.kalman.unknowns import Unknowns
from fdigen.kernels.memory import Snapshots
from fdigen.model.typical import typical_point
from fdigen.spec.types import Fault


def recovery(own: OwnTest, frame: Frame, plan: Panel | None) -> Recovery:
    faults, filters, tracked = frame.design.spec.faults, own.filters, isinstance(own, Tracker)
    shaped, limits = (plan.full_bank.shaped, plan.limits) if plan else ((), {})

    def column(name: str, fault: Fault) -> int:
        if fault.profile is None or (fault.failure == "noise" and not tracked):
            return SIZELESS
        if fault.failure:
            return APART if fault.site == "output" else STANDS
        return shaped.index(name) if fault.profile == 1 else STANDS

    copies = Snapshots(label="trial_copies", slots=2)
    presence = own.marks.presence if isinstance(own, Tracker) else None
    copies.covers = [*filter(None, (presence, filters.main, filters.second, filters.energies))]
    joint = limits.get(Test("fast", JOINT), 1.0)
    blocks = blocks_of(filters.main.design, frame)
    return Recovery(
        design=Columns(plan.full_bank.of_steps()) if plan else None,
        label="trial",
        prefix="trial_",
        intake=frame.intake,
        own=own,
        copies=copies,
        unknowns=_unknowns(own, frame),
        calibrated=bool(frame.design.spec.detector.limits),
        # Without `track`, an alarm outlasts its fault by a window, and mostly ends by itself then.
        shortest=frame.design.calm * (1 if tracked else 2),
        longest=2 * frame.design.calm + settling_samples(frame.design.model),
        columns=np.array([column(*fault) for fault in faults.items()]),
        multiples=np.array([limits.get(Test("fast", name), joint) for name in shaped]),
        width=blocks.effects(range(len(shaped))).width,
        unrolled=blocks.unrolls_all and bool(shaped),
    )


def _unknowns(own: OwnTest, frame: Frame) -> Unknowns | None:
    model = frame.design.model
    states = np.flatnonzero([state.role == "unknown" for state in model.plant.states])
    if not len(states):
        return None
    state, values = typical_point(model.plant)
    drifts = model.advance(state, values).noises[states] ** 2 @ model.variances(values)
    return Unknowns(
        label="unknowns",
        prefix="unknowns_",
        filters=own.filters,
        states=states,
        drifts=np.array([float(f"{drift:.3g}") for drift in drifts]),
        period=2 * frame.design.calm,
    )
