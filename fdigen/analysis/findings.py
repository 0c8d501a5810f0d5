"""Each fault's verdict, from the sizes at which draws of the residual alarm."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fdigen.analysis.onsets import CLEAR
from fdigen.analysis.power import DRAWS, Forecast, crossing, smallest
from fdigen.analysis.residuals import Trial
from fdigen.analysis.result import FaultFinding, Frozen
from fdigen.scalar.matrix import Floats

# With more faults than this, there are half as many draws.
MANY = 12
# At each onset. A stuck or noisy signal leaves another trace in each draw, which is dearer.
FAILURE_DRAWS = 80


def findings(forecast: Forecast) -> Iterator[FaultFinding]:
    spec, window = forecast.design.spec, forecast.design.event_window
    grid = forecast.placement.grid or forecast.placement.onsets
    shares = np.mean([forecast.showing[onset] for onset in grid], axis=0)
    drawn = forecast.drawn(forecast.tests, DRAWS // (1 + (len(spec.faults) > MANY)))
    failing, slow, lasting = _failures(forecast), forecast.slow_sizes(), forecast.lasting()
    for index, (name, fault) in enumerate(spec.faults.items()):
        by_age = failing[name] if fault.failure == "noise" else drawn[index]
        slow_size = math.nan
        if slow is not None and not fault.failure:
            by_age = min(by_age, slow[index, :, :window], key=smallest)
            slow_size = min(smallest(by_age), smallest(slow[index]))
        found = FaultFinding(name, "no", math.inf, math.nan, math.nan, 0.0, slow_size)
        if (size := smallest(by_age)) < math.inf:
            delay, clear = (_mean_delay(by_age, size * factor) for factor in (1, CLEAR))
            found = replace(found, size=size, delay=delay, clear_delay=clear)
            lasts = lasting[index] or fault.failure == "noise"
            verdict = "lastingly" if lasts else "in passing"
            found = replace(found, detectable=verdict, share=float(shares[index]))  # type: ignore[arg-type]
        if fault.failure == "stuck":
            found = _stuck(found, failing[name], forecast.sure_delay(name))
        yield found


def _stuck(found: FaultFinding, by_age: Floats, sure: float | None) -> FaultFinding:
    """`sure` is the delay after which it is found at any value, if the detector counts repeats."""
    alarms = by_age <= 1
    delays = np.where(alarms.any(axis=1), alarms.argmax(axis=1), math.inf)
    if sure is not None:
        delays = np.minimum(delays, sure)
        mean = float(delays.mean())
        found = FaultFinding(found.fault, "lastingly", 0.0, mean, mean)
    timely = delays[delays < by_age.shape[1]]
    frozen = Frozen(len(timely) / len(delays), float(timely.mean()) if len(timely) else math.nan)
    return replace(found, frozen=frozen)


def _failures(forecast: Forecast) -> dict[str, Floats]:
    """Draws by ages: the deviation from which noise alarms. A frozen signal has the size 1."""
    failed = [name for name, fault in forecast.design.spec.faults.items() if fault.failure]
    found: dict[str, list[Floats]] = {name: [] for name in failed}
    for seed, onset in enumerate(forecast.placement.onsets if failed else ()):
        pushes = {forecast.names.index(name): _push(forecast, name, onset) for name in failed}
        trial = Trial(onset, FAILURE_DRAWS, seed, pushes)
        shared = np.min(
            [
                np.stack([_paired(p, len(failed)) for p in test], -1)
                for test in forecast.tests(trial)
            ],
            axis=0,
        )
        for name, sizes, own in zip(failed, shared, forecast.own_sizes(trial), strict=True):
            found[name].append(np.minimum(sizes, own))
    return {name: np.concatenate(parts) for name, parts in found.items()}


def _push(forecast: Forecast, name: str, onset: int) -> Floats:
    """What a failure adds to its signal: ages by draws."""
    spec, shape = forecast.design.spec, (len(forecast.shapes), FAILURE_DRAWS)
    if spec.faults[name].failure == "noise":
        return np.random.default_rng([onset, forecast.names.index(name)]).standard_normal(shape)
    signal = forecast.rows[:, spec.signals.index(str(spec.faults[name].target))]
    # A slow output keeps its last reading, and so does a plant that ran away.
    latest = np.maximum.accumulate(np.where(np.isfinite(signal), np.arange(len(signal)), 0))
    held = signal[latest[np.clip(np.arange(onset - 1, onset + shape[0]), 0, len(signal) - 1)]]
    return np.broadcast_to((held[0] - held[1:])[:, None], shape)


def _paired(parts: Floats, count: int) -> Floats:
    """Pushes by draws, where each draw has a signature of its own."""
    noise = parts[:FAILURE_DRAWS]
    pushed = parts[-count * FAILURE_DRAWS :].reshape(count, *noise.shape)
    along, energy = np.sum(pushed * noise, axis=-1), np.sum(pushed**2, axis=-1)
    return np.asarray(
        crossing(along, energy, 1 - np.sum(noise**2, axis=-1)).min(axis=-1, initial=np.inf)
    )


def _mean_delay(by_age: Floats, size: float) -> float:
    alarms = by_age <= size
    return float(alarms.argmax(axis=1)[alarms.any(axis=1)].mean())
