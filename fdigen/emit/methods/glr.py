"""`method: glr`: the Kalman filter feeds the GLR bank."""

from fdigen.design.methods.glr import GlrDesign
from fdigen.emit.bank import BankEmitter, bank_is_looped
from fdigen.emit.kalman import KalmanEmitter
from fdigen.emit.module import Module


def emit(design: GlrDesign, module: Module) -> None:
    kalman = KalmanEmitter(module, design.model, design.steady)
    system = kalman.emit(dense=bank_is_looped(design.bank, len(kalman.names), len(kalman.outputs)))
    settling = None
    if design.tabulated and design.steady and design.steady.settling is not None:
        kalman.emit_settled()
        module.layout.add("complete", 1, "saved", "samples in a row with every output usable")
        settling = design.steady.settling + design.bank.lanes
    BankEmitter(module, design.bank, system, kalman.whitened.offset).emit(design.tabulated)
    module.section("One test")
    module.template("glr.py.j2", settling=settling, outputs=len(kalman.outputs))
