"""The kind `transfer`: a block diagram becomes a minimal, discrete state-space plant."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from fdigen.errors import quoted
from fdigen.model.diagrams.blocks import Blocks, Driver, Line
from fdigen.model.diagrams.delays import Tap, moved_to_drivers, sampled, with_registers
from fdigen.model.diagrams.network import solve
from fdigen.model.diagrams.realization import System, minimal, reached
from fdigen.model.faults import acted_on, with_faults
from fdigen.model.noise import additive_noise, centering, source_noises, unknown_states
from fdigen.model.plant import Noise, Plant, State
from fdigen.scalar.matrix import Floats
from fdigen.spec import maxima
from fdigen.spec.evaluate import constant
from fdigen.spec.sizes import check_bank
from fdigen.spec.symbols import LAPLACE, SHIFT, number, signal, signal_of, symbols_in
from fdigen.spec.types import Diagram, Spec, Spread

# A state's unit moves the outputs by about this many deviations of their noise. So a wide prior
# covers any operating point that a sensor can resolve, in whatever units.
STATE_UNIT = 64.0
# Set-based methods need a bound on the initial state, and get this one.
WIDE_BOUND = 1e6
# A signal's lags that span no more than this are kept in states, to keep the plant minimal.
SHORT_REGISTER = 8


def plant(spec: Spec) -> Plant:
    errors, measurement = additive_noise(spec, "measurement", spec.outputs)
    with np.errstate(all="ignore"):
        system, drivers, notes = _realized(spec, errors)
    unknowns, unknown_updates, drifts = unknown_states(spec)
    if system.order + len(unknowns) > maxima.STATES:
        raise (spec.place / "model").error(
            f"with its unknowns and dead times, the diagram is past the limit of {maxima.STATES} "
            "states. Lengthen 'sample_time', or simplify it"
        )
    check_bank(spec, system.order + len(unknowns))
    noises = [*measurement, *source_noises(spec)]
    system = system.in_units(_units(system, _noise_levels(spec, system, drivers, errors, noises)))
    states = _states(spec, system, drivers)
    if spec.detector.method in ("suio", "set_membership") and system.order:
        notes.append(f"The diagram's states are taken to start within {WIDE_BOUND:g} of 0.")

    terms = [*(state.symbol for state in states), *drivers]
    readings = _sums(np.hstack([system.c, system.d]), terms)
    for name, reading in zip(spec.outputs, readings, strict=True):
        if present := [other for other in spec.outputs if reading.has(signal(other))]:
            raise (spec.place / "model" / "outputs" / name).error(
                f"'{name}' needs the present measurement of {quoted(present)}, an algebraic loop "
                "through the sampler. Feed back a signal of the diagram"
            )
    return Plant(
        spec=spec,
        states=(*states, *unknowns),
        flows=(),
        updates=(*_sums(np.hstack([system.a, system.b]), terms), *unknown_updates),
        outputs=tuple(
            acted_on(spec, "output", name, reading) + error
            for name, reading, error in zip(spec.outputs, readings, errors, strict=True)
        ),
        noises=(*noises, *drifts),
        densities={},
        notes=tuple(notes),
    )


def _realized(spec: Spec, errors: Sequence[sp.Expr]) -> tuple[System, list[sp.Expr], list[str]]:
    """The discrete system, what its columns multiply, and what the build should say."""
    lines, outputs, continuous = _lines(spec, errors)
    diagram = Blocks(spec, lines, continuous)
    blocks, inputs = moved_to_drivers(diagram, outputs)
    system = solve(blocks, inputs, [(output, 0.0) for output in outputs], continuous)
    system, taps = sampled(system, inputs, spec.sample_time if continuous else None)
    if not np.isfinite(system.a).all() or not np.isfinite(system.b).all():
        raise (spec.place / "sample_time").error(
            "the model overflows within one period. Check its signs and units"
        )
    if any(lag for _, lag in taps):
        lags = _supplied_lags(spec, system, taps)
        system, taps = with_registers(system, taps, lags.__getitem__, spec.place / "model")
        # One register is minimal as it is. Several, or copies of a block, may not be.
        registers = {driver for (driver, lag), head in lags.items() if lag > head}
        if len(registers) > 1 or len(inputs) > len({driver for driver, _ in inputs}):
            system = minimal(system)[0]
    drivers = [
        signal(measured[0], lag) if (measured := _measured(driver)) else driver.expression
        for driver, lag in taps
    ]

    notes = [f"The diagram is realized with {system.order} state{'s' * (system.order != 1)}."]
    notes += ["Discretized as a whole, by exact zero-order hold."] * continuous + diagram.notes
    used = {block.source[0] for block in blocks}  # type: ignore[index]
    if idle := [name for name in spec.model.equations if sp.Symbol(name) not in used]:  # type: ignore[union-attr]
        notes.append(f"No output depends on {quoted(idle)}.")
    return system, drivers, notes


def _lines(
    spec: Spec, errors: Sequence[sp.Expr]
) -> tuple[dict[sp.Symbol, Line], list[sp.Symbol], bool]:
    """Every equation by its symbol, the outputs' symbols, and whether they are in s."""
    model, place = spec.model, spec.place / "model"
    assert isinstance(model, Diagram)
    # A sensor's fault acts on the sampled value, so it is added last.
    inner = replace(spec, faults={n: f for n, f in spec.faults.items() if f.site != "output"})
    equations, readings = with_faults(inner, model.equations, model.outputs)
    outputs = {sp.Symbol(f"@output_{name}"): name for name in spec.outputs}
    lines = {sp.Symbol(n): Line(n, e, place / "equations" / n) for n, e in equations.items()}
    lines |= {s: Line(n, readings[n], place / "outputs" / n) for s, n in outputs.items()}

    in_s, in_z = ([x for x in lines.values() if x.expression.has(v)] for v in (LAPLACE, SHIFT))
    if in_s and in_z:
        raise in_z[0].place.error(
            f"'{in_z[0].name}' uses z or a past value, but '{in_s[0].name}' uses s. Write the "
            "whole diagram in one of them; in s, a sample's delay is exp(-dt*s)"
        )
    # In z, a measurement that is fed back is a signal like any other, and needs no good sample.
    fed_back = () if in_s else symbols_in(*(line.expression for line in lines.values()))
    for (symbol, name), error in zip(outputs.items(), errors, strict=True):
        if signal(name) in fed_back:
            measured = acted_on(spec, "output", name, symbol) + error
            lines[signal(name)] = replace(lines[symbol], expression=measured)
    centered = centering(spec)
    lines = {s: replace(x, expression=x.expression.xreplace(centered)) for s, x in lines.items()}
    return lines, list(outputs), bool(in_s)


def _measured(driver: Driver) -> tuple[str, int] | None:
    return signal_of(driver.expression) if driver.expression.is_Symbol else None


def _supplied_lags(spec: Spec, system: System, taps: Sequence[Tap]) -> dict[Tap, int]:
    """For each tap, the lag at which its driver can be had without spending states on it."""
    steady = {
        sp.Symbol(name)
        for name, spread in spec.noise.sources.items()
        if spread.size.free_symbols <= spec.parameters.keys()
    }
    # Copies of a lasting mode must be seen to share one driver, or they would drift apart.
    stable = np.abs(np.linalg.eigvals(system.a)).max(initial=0.0) < 1 - 1e-6
    supplied = {}
    for driver, lag in taps:
        lags = [other for same, other in taps if same == driver]
        long = stable and max(lags) - min(lags) > SHORT_REGISTER
        if driver.expression.is_Number or (_measured(driver) and long):
            supplied[driver, lag] = lag
        else:
            # White noise that comes late is the same white noise.
            free = _measured(driver) or driver.expression in steady
            supplied[driver, lag] = min(lags) if free else 0
    return supplied


def _noise_levels(
    spec: Spec,
    system: System,
    drivers: Sequence[sp.Expr],
    errors: Sequence[sp.Expr],
    noises: Sequence[Noise],
) -> Floats:
    """Roughly, how far noise moves each output within a few samples."""
    values = spec.values

    def variance(expression: sp.Expr) -> float:
        total = sp.Add(*(expression.coeff(n.symbol) ** 2 * n.spread.variance for n in noises))
        return abs(constant(total, dict.fromkeys(total.free_symbols, 1.0) | values))

    deviations = np.sqrt([variance(driver) for driver in drivers])
    power = np.array([variance(error) for error in errors]) + system.d**2 @ deviations**2
    spread, damped = system.b * deviations, _damped(system.a)
    for _ in range(system.order):
        power, spread = power + np.sum((system.c @ spread) ** 2, axis=1), damped @ spread
    return np.sqrt(np.where(power > 0, power, 1.0))


def _units(system: System, levels: Floats) -> Floats:
    view, damped = system.c / levels[:, None], _damped(system.a)
    effect = np.zeros(system.order)
    for _ in range(system.order + 100):
        effect, view = np.maximum(effect, np.abs(view).max(axis=0)), view @ damped
    # Powers of 2 change no digit. The offset keeps round numbers away from a tie.
    return 2.0 ** np.floor(np.log2(STATE_UNIT / np.where(effect > 0, effect, 1.0)) + 0.37)


def _damped(a: Floats) -> Floats:
    return a / np.abs(np.linalg.eigvals(a)).max(initial=1.0)


def _states(spec: Spec, system: System, drivers: Sequence[sp.Expr]) -> list[State]:
    """Named after their lines. Those that only faults can move are known to start at 0."""
    faults = dict.fromkeys(map(sp.Symbol, spec.faults), sp.S.Zero)
    healthy = [driver.xreplace(faults) != 0 for driver in drivers]
    moving = reached(system.a, system.b[:, np.array(healthy, dtype=bool)])
    place = spec.place / "model"
    bounded = spec.detector.method in ("suio", "set_membership")
    spread = Spread("bound", number(WIDE_BOUND), place) if bounded else None
    taken = {*spec.signals, *spec.unknowns, *(symbol.name for symbol in spec.parameters)}
    counts: Counter[str] = Counter()
    states = []
    for line, moves in zip(system.names, moving, strict=True):
        name = None
        while name is None or name in taken:
            counts[line] += 1
            name = f"{line}_{counts[line]}"
        taken.add(name)
        state = State(name, sp.Symbol(f"@state_{name}"), sp.S.Zero, spread)
        at_rest = replace(state, spread=Spread("bound", sp.S.Zero, place), role="delay")
        states.append(state if moves else at_rest)
    return states


def _sums(matrix: Floats, terms: Sequence[sp.Expr]) -> list[sp.Expr]:
    return [
        sp.Add(*(number(c) * x for c, x in zip(row, terms, strict=True) if c)) for row in matrix
    ]
