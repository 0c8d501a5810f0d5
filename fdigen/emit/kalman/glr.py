"""`method: glr`: the Kalman filter feeds the GLR bank."""

from fdigen.design.kalman.energy import EnergyTest
from fdigen.design.kalman.glr import GlrDesign
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.statistical import prior_variances
from fdigen.emit.kalman.bank import BankEmitter, bank_is_looped
from fdigen.emit.kalman.diagnosis import emit_bank
from fdigen.emit.kalman.energy import emit_energy
from fdigen.emit.kalman.filter import Extras, KalmanEmitter
from fdigen.emit.kalman.panel import emit_limits, emit_panel, side_bank_is_looped
from fdigen.emit.kalman.tracker import Tracker
from fdigen.emit.module import Module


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
    panel, watches = design.panel, design.panel.watches_sensors
    tracks = design.spec.detector.after_alarm == "track"
    tracker = Tracker(module, design.bank, panel) if tracks else None
    model = tracker.model if tracker else design.model
    extras: Extras = tracker.extras if tracker else lambda program: {}
    # The tracked sizes must not make a measured state look unmeasured, or the model nonlinear.
    priors = prior_variances(design.model)

    module.section("Kitanidis filter" if design.blind.names else "Kalman filter")
    gated = kalman = KalmanEmitter(
        module,
        UnknownInputs(model, design.blind.names, design.model),
        design.steady,
        extras,
        priors=priors,
        variances=watches and not energy,
    )
    dense = bank_is_looped(design.bank, len(kalman.names), len(kalman.outputs))
    dense = dense or side_bank_is_looped(panel, kalman)
    system = kalman.emit(dense=dense)
    settling = None
    if design.tabulated and design.steady and design.steady.settling is not None:
        kalman.emit_settled()
        module.layout.add("complete", 1, "saved", "samples in a row with every output usable")
        settling = design.steady.settling + design.bank.lanes
    if design.blind.names:
        kalman.emit_packing(channels)
    if energy:
        module.section("The energy test's Kalman filter")
        blind = UnknownInputs(model, ignored, design.model)
        gated = KalmanEmitter(module, blind, None, extras, "_for_energy", priors, watches)
        gated.emit(signatures=False)
    gated.emit_outliers()
    if energy:
        emit_energy(module, energy)
    if tracker:
        tracker.close_checkpoint()

    emit_limits(module, panel, main_bank=True)
    module.section("GLR bank")
    shapes_now = tracker.shapes_now if tracker else None
    bank = BankEmitter(module, design.bank, panel, system, kalman.whitened, tracked=shapes_now)
    emit_bank(bank, design.steady.system if design.steady and settling else None)
    if tracker:
        tracker.emit(bank.columns)
    if panel.consults:
        has_signatures = any(profile != 0 for profile in design.bank.profiles.values())
        emit_panel(module, panel, kalman, system, gated, bank if has_signatures else None)
    module.section("One test")
    module.template(
        "kalman/glr.py.j2",
        settling=settling,
        outputs=len(kalman.outputs),
        blind=bool(design.blind.names),
        energy=energy is not None,
        tracked=tracker is not None,
        consults=panel.consults,
    )
