"""Each method's own test, which runs its filter."""

from dataclasses import replace

import numpy as np

from fdigen.assembly.detector import Frame
from fdigen.assembly.kalman.banks import Banks
from fdigen.assembly.kalman.filters import energies_of, filter_of, filters_of
from fdigen.design.kalman.glr import GlrDesign
from fdigen.design.kalman.kitanidis import KitanidisDesign
from fdigen.design.kalman.tracked_model import checkpoint_span, life_of, with_fault_states
from fdigen.design.kalman.tracking import TrackingDesign
from fdigen.kernels.kalman.dormancy import Dormancy
from fdigen.kernels.kalman.drifts import DriftTest
from fdigen.kernels.kalman.filters import Filters
from fdigen.kernels.kalman.findings import EventsByFault
from fdigen.kernels.kalman.fit import Fit
from fdigen.kernels.kalman.marks import Marks, Presence
from fdigen.kernels.kalman.proposals import Proposals
from fdigen.kernels.kalman.report import Report
from fdigen.kernels.kalman.tracker import Tracker
from fdigen.kernels.kalman.window import Search, WindowTest
from fdigen.kernels.memory import Snapshots
from fdigen.model.discrete import DiscreteModel


def drift_test(design: TrackingDesign, frame: Frame) -> DriftTest:
    main = filter_of(frame, design.model, design.blind.names)
    return DriftTest(
        label="drifts",
        intake=frame.intake,
        filters=filters_of(frame, main, design.energy.channels),
        energies=energies_of(design.energy),
        faults=np.array([list(design.spec.faults).index(name) for name in design.limits]),
        limits=np.array(list(design.limits.values())),
    )


def window_test(glr: GlrDesign, frame: Frame, banks: Banks) -> WindowTest:
    search = _search(glr, frame, banks, _filters(glr, frame, glr.model))
    return WindowTest(
        label="window",
        intake=frame.intake,
        fit=Fit(
            label="fit", limits=banks.limits, filter=search.filters.main, length=glr.bank.window
        ),
        filters=search.filters,
        search=search,
        bank=banks.naming(search.lanes),
    )


def tracker(glr: GlrDesign, frame: Frame, banks: Banks, events: EventsByFault) -> Tracker:
    bank, faults, span = glr.bank, glr.spec.faults, checkpoint_span(glr.bank)
    filters = _filters(glr, frame, with_fault_states(glr.model, bank.profiles))
    marks = Marks(
        label="marks",
        presence=Presence(
            label="presence",
            design=list(bank.profiles),
            faults=len(bank.profiles),
            noisy_sensors=len(glr.panel.noisy),
        ),
        filters=filters,
        lanes=banks.lanes(bank, filters.main),
        checkpoints=Snapshots(label="checkpoints", slots=2),
        memory=bank.memory,
        span=span,
        slots=2 * span + 2,
        fit=Fit(label="fit", limits=banks.limits, filter=filters.main, length=bank.memory),
        first_size=len(glr.model.plant.states),
    )
    filtering = filters.main, filters.second, filters.energies
    marks.checkpoints.covers = [
        frame.verdict,
        frame.intake,
        marks.presence,
        *filter(None, filtering),
    ]
    uneven = any(limit != 1 for limit in glr.panel.limits.values())
    own = Tracker(
        label="tracker",
        intake=frame.intake,
        report=Report(label="report", marks=marks, events=events),
        filters=filters,
        marks=marks,
        proposals=Proposals(label="proposals", prefix="proposed_", marks=marks, uneven=uneven),
        findings=events.findings,
        events=events,
        lives=np.array([life_of(shape) for shape in bank.shapes.T]),
        arbitrary=np.flatnonzero([fault.profile is None for fault in faults.values()]),
    )
    if frame.compiled:
        plain = _filters(glr, frame, glr.model, "dormant_")
        plain.label, plain.energies, plain.spare = (
            "dormant_filters",
            filters.energies,
            filters.spare,
        )
        short = replace(glr, bank=replace(bank, memory=bank.window))
        search = _search(short, frame, banks, plain, "dormant_")
        own.dormancy = Dormancy(label="dormancy", tracker=own, search=search)
    return own


def _filters(glr: GlrDesign, frame: Frame, model: DiscreteModel, prefix: str = "") -> Filters:
    """An energy test gets a filter of its own, which sees the arbitrary faults."""
    design, main = frame.design, filter_of(frame, model, glr.blind.names, prefix)
    if not isinstance(design, KitanidisDesign):
        return filters_of(frame, main, main.outputs)
    if design.energy is None:
        return filters_of(frame, main, design.channels)
    second = filter_of(frame, model, design.energy_blind.names, f"{prefix}energy_")
    energies = energies_of(design.energy)
    return filters_of(frame, main, design.channels, second=second, energies=energies)


def _search(
    glr: GlrDesign, frame: Frame, banks: Banks, filters: Filters, prefix: str = ""
) -> Search:
    steady = glr.steady if glr.tabulated and frame.compiled else None
    role = "added" if prefix else "saved"
    lanes = banks.lanes(
        glr.bank, filters.main, prefix, steady.system if steady else None, role=role
    )
    return Search(
        label=f"{prefix}search",
        filters=filters,
        lanes=lanes,
        settling=(steady.settling or 0) + lanes.lanes if steady else None,
        role=lanes.role,
    )
