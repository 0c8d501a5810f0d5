"""What the commands do, for Python programs."""

import warnings
from collections.abc import Iterable
from typing import Any

import polars as pl

from fdigen import analysis, calibration, evaluation
from fdigen.errors import DesignWarning, FdigenError
from fdigen.evaluation.driver import RUNS
from fdigen.evaluation.recordings import gather
from fdigen.pipeline import _design
from fdigen.simulator import Simulator
from fdigen.spec.load import Source, load


def analyze(source: Source) -> analysis.Analysis:
    """Which faults can be detected and told apart, how small, and how soon."""
    return analysis.analyze(_design(source))


def evaluate(source: Source, runs: int = RUNS, seed: int = 0) -> evaluation.Evaluation:
    """False alarms, detection, delay and names, by Monte Carlo over the scenarios."""
    _check_count("runs", runs, 1)
    _check_count("seed", seed, 0)
    return evaluation.evaluate(_design(source), runs, seed)


def simulate(source: Source, scenario: str, seed: int = 0) -> pl.DataFrame:
    """A recording of a scenario: the time, and a column for each signal."""
    _check_count("seed", seed, 0)
    simulator = Simulator(load(source), scenario)
    return simulator.table(simulator.run(seed))


def calibrate(
    source: Source,
    data: Any,
    fit: str | Iterable[str] = (),
    keep: str | Iterable[str] = (),
    false_alarm_rate: float | None = None,
) -> calibration.Calibration:
    """Fits the noise, the parameters `fit` and the limits to healthy `data`: paths or tables."""
    spec = load(source)
    recordings = gather(spec, data, _warn)
    result = calibration.calibrate(spec, recordings, names(fit), names(keep), false_alarm_rate)
    for finding in result.design.warnings:
        warnings.warn(finding, DesignWarning, stacklevel=2)
    return result


def names(given: str | Iterable[str] | None) -> list[str]:
    """Each text may hold several names, as in 'b1,b2'."""
    texts = [given] if isinstance(given, str) else given or ()
    return [name for text in texts for name in str(text).replace(",", " ").split()]


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


def _check_count(name: str, value: Any, least: int) -> None:
    if not hasattr(value, "__index__") or value < least:
        raise FdigenError(f"{name}: expected a whole number from {least} up, but found {value!r}")
