"""`method: glr`: the Kalman filter feeds the GLR bank."""

from dataclasses import replace
from typing import NamedTuple

from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.energy import EnergyTest
from fdigen.design.kalman.filter import SignatureSystem
from fdigen.design.kalman.glr import GlrDesign
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.statistical.assumptions import prior_variances
from fdigen.emit.kalman.bank import DORMANT, BankEmitter, needs_dense
from fdigen.emit.kalman.diagnosis import emit_bank
from fdigen.emit.kalman.energy import emit_energy
from fdigen.emit.kalman.filter import Extras, KalmanEmitter
from fdigen.emit.kalman.panel import emit_limits, emit_panel, side_bank_needs_dense
from fdigen.emit.kalman.tracker import Tracker
from fdigen.emit.module import Module


class Filters(NamedTuple):
    """`main` feeds the bank through `system`. The gate and the sensors' tests use `watched`."""

    main: KalmanEmitter
    watched: KalmanEmitter
    system: SignatureSystem


def emit(design: GlrDesign, module: Module) -> None:
    emit_with_energy(design, module, len(design.spec.outputs), None, ())


def emit_with_energy(
    design: GlrDesign,
    module: Module,
    channels: int,
    energy: EnergyTest | None,
    ignored: tuple[str, ...],
) -> None:
    """An energy test gets a filter of its own, which is blind to the `ignored` inputs."""
    panel, steady, blind_to = design.panel, design.steady, ignored if energy else None
    tracks = design.spec.detector.after_alarm == "track"
    tracker = Tracker(module, design.bank, panel) if tracks else None
    settled = steady.system if steady and design.tabulated else None

    filters = _emit_filters(design, module, design.bank, blind_to, tracker)
    if design.blind.names:
        filters.main.emit_packing(channels)
    if energy:
        emit_energy(module, energy)
    if tracker:
        tracker.close_checkpoint()

    emit_limits(module, panel, main_bank=True)
    module.section("GLR bank")
    shapes_now, whitened = tracker.shapes_now if tracker else None, filters.main.whitened
    bank = BankEmitter(module, design.bank, panel, filters.system, whitened, tracked=shapes_now)
    emit_bank(bank, None if tracker else settled)
    if tracker:
        tracker.emit(bank.columns, "_filters" if design.blind.names or energy else "_filter")
    if panel.consults:
        named = bank if any(profile != 0 for profile in design.bank.profiles.values()) else None
        emit_panel(module, panel, filters.main, filters.system, filters.watched, named)
    if tracker:
        # Last, since the gate's copy of the state may only grow at its end.
        short = replace(design.bank, memory=design.bank.window)
        system = _emit_filters(design, module, short, blind_to, within=filters).system
        module.section("The dormant tracker's bank")
        dormant = BankEmitter(module, short, panel, system, whitened, DORMANT)
        dormant.emit(tabulated=settled is not None)
        tracker.emit_dormancy(dormant)
    module.section("One test")
    module.template(
        "kalman/glr.py.j2",
        settling=steady.settling if steady and settled else None,
        outputs=len(design.spec.outputs),
        blind=bool(design.blind.names),
        energy=energy is not None,
        tracked=tracker is not None,
        consults=panel.consults,
    )


def _emit_filters(
    design: GlrDesign,
    module: Module,
    bank: Bank,
    ignored: tuple[str, ...] | None,
    tracker: Tracker | None = None,
    within: Filters | None = None,
) -> Filters:
    """The filter that feeds `bank`, and unless `ignored` is None, the energy test's."""
    model, watches = tracker.model if tracker else design.model, design.panel.watches_sensors
    extras: Extras = tracker.extras if tracker else lambda program: {}
    # The tracked sizes must not make a measured state look unmeasured, or the model nonlinear.
    priors, when = prior_variances(design.model), " while the tracker is dormant" * bool(within)

    module.section(f"{'Kitanidis' if design.blind.names else 'Kalman'} filter{when}")
    watched = main = KalmanEmitter(
        module,
        UnknownInputs(model, design.blind.names, design.model),
        design.steady,
        extras,
        priors=priors,
        variances=watches and ignored is None,
        within=within.main if within else None,
    )
    dense = needs_dense(bank, len(main.names), len(main.outputs), tracker is not None)
    system = main.emit(dense=dense or side_bank_needs_dense(design.panel, main))
    if design.tabulated and not tracker:
        main.emit_settled()
        meaning = "samples in a row with every output usable"
        module.layout.add("complete", 1, "saved", meaning, added=bool(within))
    if ignored is not None:
        module.section(f"The energy test's Kalman filter{when}")
        blind, outer = UnknownInputs(model, ignored, design.model), within and within.watched
        watched = KalmanEmitter(module, blind, None, extras, "_for_energy", priors, watches, outer)
        watched.emit(signatures=False)
    watched.emit_outliers()
    return Filters(main, watched, system)
