"""What the commands do, for Python programs."""

import warnings
from collections.abc import Iterable
from typing import Any

import polars as pl

from fdigen import analysis, calibration, evaluation
from fdigen.calibration.wording import worse
from fdigen.errors import DesignWarning, FdigenError
from fdigen.evaluation.driver import RUNS
from fdigen.evaluation.log_result import LogEvaluation
from fdigen.evaluation.on_logs import evaluate_on_logs
from fdigen.evaluation.recordings import gather
from fdigen.monitoring.simulator import Simulator
from fdigen.pipeline import _design
from fdigen.spec.load import Source, load


def analyze(source: Source) -> analysis.Analysis:
    """Which faults can be detected and told apart, how small, and how soon."""
    return analysis.analyze(_design(source))


def evaluate(
    source: Source,
    runs: int | None = None,
    seed: int = 0,
    data: Any = None,
    within: int | None = None,
) -> evaluation.Evaluation | LogEvaluation:
    """False alarms, detection, delay and names: by Monte Carlo, or in the healthy `data`."""
    _check_count("seed", seed, 0)
    for name, count in {"runs": runs, "within": within}.items():
        _check_count(name, 1 if count is None else count, 1)
    if data is None and within:
        raise FdigenError("within: it goes with 'data'. Give a recording")
    design = _design(source)
    if data is None:
        return evaluation.evaluate(design, runs or RUNS, seed)
    return evaluate_on_logs(design, gather(design.spec, data, _warn), runs, within, seed)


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
    by_asset: bool = False,
) -> calibration.Calibration:
    """Fits the noise, the parameters `fit` and the limits to healthy `data`: paths or tables."""
    spec = load(source)
    recordings = gather(spec, data, _warn)
    result = calibration.calibrate(
        spec, recordings, names(fit), names(keep), false_alarm_rate, by_asset=by_asset
    )
    for finding in result.design.warnings:
        warnings.warn(finding, DesignWarning, stacklevel=2)
    for sentence in filter(None, [worse(result.simulated)]):
        warnings.warn(sentence, DesignWarning, stacklevel=2)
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
