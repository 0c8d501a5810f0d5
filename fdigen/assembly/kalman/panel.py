"""The method's own test, and those beside it in the order in which they are heard."""

import math
from typing import Any

import numpy as np

from fdigen.assembly.detector import Frame
from fdigen.assembly.kalman import own as own_tests
from fdigen.assembly.kalman.banks import Banks
from fdigen.assembly.kalman.filters import energies_of, filter_of, filters_of
from fdigen.assembly.kalman.recovery import recovery
from fdigen.design.kalman import energy
from fdigen.design.kalman.glr import GlrDesign
from fdigen.design.kalman.kitanidis import KitanidisDesign
from fdigen.design.kalman.tracking import TrackingDesign
from fdigen.design.statistical.priors import LOST, sight
from fdigen.kernels.events import Episodes
from fdigen.kernels.kalman.actuators import ActuatorTest
from fdigen.kernels.kalman.drifts import DriftTest
from fdigen.kernels.kalman.energy import EnergyAlone, EnergyTest
from fdigen.kernels.kalman.filters import Energies
from fdigen.kernels.kalman.findings import EventsByFault, Findings
from fdigen.kernels.kalman.limits import Limits
from fdigen.kernels.kalman.noisy import NoiseTest
from fdigen.kernels.kalman.panel import OwnTest, Panel, Test
from fdigen.kernels.kalman.sensors import Sensors, SensorTest
from fdigen.kernels.kalman.slow import SlowTest
from fdigen.kernels.kalman.stuck import StuckTest
from fdigen.kernels.kalman.tracker import Tracker
from fdigen.kernels.kalman.window import WindowTest


def assemble(design: GlrDesign | KitanidisDesign | TrackingDesign, frame: Frame) -> Panel:
    ranged = [design.spec.reading(name).range is not None for name in design.spec.outputs]
    farthest = np.where(ranged, np.inf, LOST * np.sqrt(sight(design.model).noises))
    rounded = [float(f"{end:.1g}") for end in farthest]
    frame.intake.farthest = np.array([*[np.inf] * frame.intake.first_output, *rounded])
    core = design.parametric if isinstance(design, KitanidisDesign) else design
    if core is None:
        assert isinstance(design, KitanidisDesign)
        return _energy_alone(design, frame)
    plan, settings = core.panel, design.spec.detector
    limits = Limits(
        label="limits",
        verdict=frame.verdict,
        multiples=np.array(list(plan.limits.values())),
        lead=plan.full_bank.margin,
        calibrated=bool(settings.limits),
    )
    banks, findings = Banks(plan, frame, limits), None
    patience = plan.slow.bank.window if plan.slow else 0
    own: OwnTest
    if isinstance(core, GlrDesign) and settings.after_alarm == "track":
        findings, slots = (
            Findings(label="findings", faults=frame.verdict.faults),
            frame.verdict.faults + 1,
        )
        events = frame.use_events(
            EventsByFault,
            findings=findings,
            slots=slots,
            weighs_evidence=bool(plan.slow),
            patience=patience,
        )
        own = own_tests.tracker(core, frame, banks, events)
    elif isinstance(core, GlrDesign):
        frame.use_events(Episodes, weighs_evidence=True, patience=patience)
        own = own_tests.window_test(core, frame, banks)
    else:
        frame.use_events(Episodes, weighs_evidence=plan.consults, patience=patience)
        own = own_tests.drift_test(core, frame)

    tests: list[Test] = [own]
    if test := getattr(design, "energy", None):
        energies = own.energies if isinstance(own, DriftTest) else own.filters.energies
        assert energies
        tests.append(EnergyTest(**_energy_settings(test, frame, energies), findings=findings))
    if plan.side_bank:
        lanes = banks.lanes(plan.side_bank, own.filters.main, "stuck_")
        tests.append(ActuatorTest(label="actuators", prefix="stuck_", bank=banks.naming(lanes)))
    sensors = _sensors(own, frame, banks)
    if plan.slow:
        stiff = filter_of(frame, plan.slow.model, core.blind.names, "slow_")
        bank = banks.naming(banks.lanes(plan.slow.bank, stiff, "slow_"))
        parts: dict[str, Any] = {"events": frame.events, "findings": findings, "sensors": sensors}
        tests.append(SlowTest(label="slow", prefix="slow_", bank=bank, **parts))
    panel = Panel(
        label="panel",
        verdict=frame.verdict,
        own=own,
        limits=limits if len(limits.multiples) else None,
        tests=(*tests, *(sensors.tests if sensors else ())),
        remembers=plan.watches_sensors,
        has_reticent=bool(plan.noisy),
    )
    for test in panel.tests:
        if isinstance(test, StuckTest):
            test.panel = panel
    panel.recovery = recovery(own, frame, plan)
    return panel


def _energy_alone(design: KitanidisDesign, frame: Frame) -> Panel:
    assert design.energy
    main, energies = (
        filter_of(frame, design.model, design.energy_blind.names),
        energies_of(design.energy),
    )
    filters = filters_of(frame, main, design.channels, energies=energies)
    own = EnergyAlone(**_energy_settings(design.energy, frame, energies), filters=filters)
    trials = recovery(own, frame, None)
    return Panel(label="panel", verdict=frame.verdict, own=own, tests=(own,), recovery=trials)


def _energy_settings(test: energy.EnergyTest, frame: Frame, energies: Energies) -> dict[str, Any]:
    faults = [list(frame.design.spec.faults).index(name) for name in test.faults]
    return {
        "label": "energy",
        "intake": frame.intake,
        "energies": energies,
        "channels": test.channels,
        "limit": test.threshold,
        "faults": np.array(faults, dtype=int),
    }


def _sensors(own: OwnTest, frame: Frame, banks: Banks) -> Sensors | None:
    plan, spec = banks.panel, frame.design.spec
    if not plan.watches_sensors:
        return None
    bank, tracker = (
        own.bank if isinstance(own, WindowTest) else None,
        own if isinstance(own, Tracker) else None,
    )
    lanes = bank.lanes if bank else tracker.marks.lanes if tracker else None
    if lanes and all(profile == 0 for profile in lanes.design.bank.profiles.values()):
        bank = lanes = None
    sensors = Sensors(
        label="sensors",
        intake=frame.intake,
        limits=banks.limits,
        filter=own.filters.watched,
        window=spec.detector.window,
        lanes=lanes,
        bank=bank,
        tracker=tracker,
    )

    def places(faults: tuple[str, ...]) -> dict[str, Any]:
        return {
            "sensors": sensors,
            "faults": np.array([list(spec.faults).index(name) for name in faults]),
            "outputs": np.array([spec.outputs.index(str(spec.faults[n].target)) for n in faults]),
            "tests": np.array([plan.index("fast", name) for name in faults]),
        }

    tests: list[SensorTest] = []
    if plan.noisy:
        tests.append(noise := NoiseTest(label="noise", **places(plan.noisy)))
        if tracker:
            tracker.proposals.noise = noise
    if plan.stuck:
        readings = [spec.reading(str(spec.faults[name].target)) for name in plan.stuck]
        stuck = StuckTest(
            label="repeats",
            **places(plan.stuck),
            run_tests=np.array([plan.index("repeats", name) for name in plan.stuck]),
            ends=np.array([reading.range or (-math.inf, math.inf) for reading in readings]),
            holds=np.array([reading.every if reading.held else 0 for reading in readings]),
            run_evidence=float(f"{plan.repeat_evidence:.4g}"),
            default_threshold=frame.design.threshold.value,
        )
        tests.append(stuck)
    sensors.tests = tuple(tests)
    if tracker and tracker.dormancy:
        tracker.dormancy.sensors = sensors
    return sensors
