"""`uio` and `suio`. Each observer's `design` tells who supplies it what to compute."""

from typing import Any

import numpy as np

from fdigen.assembly.detector import Frame
from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.observers.single import Observer
from fdigen.kernels.observers.bank import Observers
from fdigen.kernels.observers.single import Blind, Main, Schedule
from fdigen.kernels.signs import Signs


def assemble(design: ObserverDesign, frame: Frame) -> Observers:
    observers, states = design.observers, design.model.plant.states
    schedule = Schedule(label="schedule", intake=frame.intake)

    def settings(observer: Observer) -> dict[str, Any]:
        needed = observer.frame.H.any(axis=0)
        return {
            "design": observer,
            "intake": frame.intake,
            "schedule": schedule,
            "states": len(states),
            "needed": np.flatnonzero(needed),
            "needed_to_restart": np.flatnonzero(observer.frame.restart[0].any(axis=0) & ~needed),
        }

    return Observers(
        label="observers",
        verdict=frame.verdict,
        main=Main(
            label="main",
            **settings(observers.main),
            rows=len(observers.main.frame.tested),
            starts_vague=any(state.spread is None for state in states),
            bounded=observers.main.limit is not None,
            has_own=observers.own is not None,
        ),
        blind=tuple(
            Blind(label=f"blind_{fault}", fault=fault, **settings(observer))
            for fault, observer in enumerate(observers.bank.values())
        ),
        signs=Signs(label="signs", intake=frame.intake, window=design.event_window),
        has_prior=bool(design.priors),
        shares=np.array(list(design.bank_thresholds.values())) / design.threshold.value,
        delays=np.array([delay or 0 for delay in observers.main.frame.delays]),
    )
