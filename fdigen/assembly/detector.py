"""What all methods share. A family's module here adds its own, as `assemble(design, frame)`."""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from fdigen.design.base import Design
from fdigen.design.families import family_of
from fdigen.design.intake import Intake
from fdigen.kernels import intake
from fdigen.kernels.detector import Detector
from fdigen.kernels.events import Episodes, Events
from fdigen.kernels.gate import Gate
from fdigen.kernels.kalman.noisy import NoiseTest
from fdigen.kernels.memory import Snapshots
from fdigen.kernels.method import Method
from fdigen.kernels.outage import Outage
from fdigen.kernels.part import parts_of
from fdigen.kernels.verdict import Verdict


@dataclass
class Frame:
    """What a method is built around. It may replace `events` by a kind of its own."""

    design: Design
    verdict: Verdict
    intake: intake.Intake
    # Whether it is for a module, which has short cuts that give the same results.
    compiled: bool
    events: Events = field(init=False)

    def __post_init__(self) -> None:
        self.use_events(Episodes)

    def use_events(self, kind: Any, **settings: Any) -> Any:
        common = {"window": self.design.event_window, "calm_needed": self.design.calm}
        self.events = kind(label="events", verdict=self.verdict, **common, **settings)
        return self.events


def assemble(design: Design, compiled: bool) -> Detector:
    spec, rules = design.spec, Intake(design.model.plant)
    signs = np.array([fault.sign for fault in spec.faults.values()])
    verdict = Verdict(
        signs=signs if signs.any() else None,
        label="verdict",
        faults=len(spec.faults),
        diagnoses=len(getattr(design, "diagnoses", ())),
    )
    frame = Frame(design, verdict, rules.kernel(verdict, wary=True), compiled)
    family = import_module(f"fdigen.assembly.{family_of(spec.detector.method)}")
    method: Method = family.assemble(design, frame)

    gate = outage = None
    if spec.detector.confirm > 1:
        gate = Gate(
            label="gate",
            intake=frame.intake,
            method=method,
            before=Snapshots(label="before_outliers", slots=1),
            confirm=spec.detector.confirm,
            level=design.gate,
        )
        parts = [frame.intake, *parts_of(method)]
        gate.before.covers = [part for part in dict.fromkeys(parts) if part is not frame.events]
        for part in parts:
            if isinstance(part, NoiseTest):
                part.gate = gate
    inputs = spec.signals[: frame.intake.first_output]
    driving = np.flatnonzero([name in rules.needed for name in inputs])
    if rules.is_filter and len(driving):
        outage = Outage(
            label="outage",
            intake=frame.intake,
            method=method,
            driving=driving,
            longest=design.longest_hold,
        )
    return Detector(
        verdict=verdict,
        intake=frame.intake,
        method=method,
        events=frame.events,
        gate=gate,
        outage=outage,
    )
