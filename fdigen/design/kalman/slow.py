"""The slow test: a filter that trusts the model more, and a bank with a long horizon.

A filter with much process noise follows a fault that grows slowly, and so hides it.
"""

from dataclasses import dataclass, replace

from fdigen.design.kalman.bank import Bank
from fdigen.model.discrete import DiscreteModel
from fdigen.spec.symbols import number, symbols_in
from fdigen.spec.types import Spread

ONSETS = 32


@dataclass(frozen=True)
class SlowTest:
    model: DiscreteModel
    bank: Bank
    stiffness: float

    @classmethod
    def of(cls, model: DiscreteModel, bank: Bank) -> "SlowTest | None":
        """None where the spec asks for none, or has no fault with a signature."""
        spec = model.plant.spec
        if spec.detector.slow is None or not bank.profiles:
            return None
        stiffness, stride = spec.detector.slow["stiffness"], int(spec.detector.slow["stride"])
        drifting = tuple(
            name
            for name, profile in bank.profiles.items()
            if spec.faults[name].site == "output" and profile.is_Number
        )
        horizon = ONSETS * stride
        bank = replace(bank, window=horizon, memory=horizon, stride=stride, drifting=drifting)
        # Young onsets are the fast test's, and a stiff filter's residual is roughest there.
        bank = replace(bank, joint=False, min_age=min(spec.detector.window, horizon) // 2)
        return cls(stiffened(model, stiffness), bank, stiffness)


def stiffened(model: DiscreteModel, stiffness: float) -> DiscreteModel:
    """With this share of the deviation of every noise that reaches no output directly."""
    plant = model.plant
    measured = {symbol.name for symbol in symbols_in(*plant.outputs)}

    def scaled(spread: Spread) -> Spread:
        power = 1 if spread.kind in ("std", "bound") else 2
        return replace(spread, size=spread.size * number(stiffness**power))

    noises = [
        noise if noise.symbol.name in measured else replace(noise, spread=scaled(noise.spread))
        for noise in plant.noises
    ]
    disturbances = {
        name: d if name in measured or d.bound is None else replace(d, bound=d.bound * stiffness)
        for name, d in plant.spec.disturbances.items()
    }
    spec = replace(plant.spec, disturbances=disturbances)
    return DiscreteModel(replace(plant, spec=spec, noises=tuple(noises)), model.integrator)
