"""`method: kitanidis`: as `glr`, with a filter that is blind to unknown inputs."""

from fdigen.design.kalman.kitanidis import KitanidisDesign
from fdigen.emit.kalman.energy import emit_energy
from fdigen.emit.kalman.filter import KalmanEmitter
from fdigen.emit.kalman.glr import emit_with_energy
from fdigen.emit.module import Module


def emit(design: KitanidisDesign, module: Module) -> None:
    blind = design.energy_blind
    if design.parametric is not None:
        emit_with_energy(design.parametric, module, design.channels, design.energy, blind.names)
        return
    assert design.energy is not None
    module.section("Kalman filter")
    kalman = KalmanEmitter(module, blind)
    kalman.emit(signatures=False)
    kalman.emit_outliers()
    if blind.names:
        kalman.emit_packing(design.channels)
    emit_energy(module, design.energy, alone=True)
    module.template("kalman/energy_alone.py.j2", channels=design.channels, blind=bool(blind.names))
