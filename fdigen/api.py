"""What the commands do, for Python programs."""

import warnings
from collections.abc import Iterable
from typing import Any

import polars as pl

from fdigen import analysis, calibration, evaluation
from fdigen.calibration.report.wording import worse
from fdigen.errors import DesignWarning, FdigenError
from fdigen.evaluation.driver import RUNS
from fdigen.evaluation.labelled import gather_labelled
from fdigen.evaluation.log_result import LogEvaluation
from fdigen.evaluation.on_logs import evaluate_on_logs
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
    *,
    truth: str | None = None,
    healthy: str | Iterable[str] = (),
    exclude: str | Iterable[str | tuple[Any, Any]] = (),
) -> evaluation.Evaluation | LogEvaluation:
    """False alarms, detection, delay and names: by Monte Carlo, or in `data`.

    That is healthy, unless its column `truth` says otherwise. `healthy` are further labels that
    mean so, and `exclude` has stretches of time to leave out, each as 'FROM..TO' or as a pair.
    """
    _check_count("seed", seed, 0)
    for name, count in {"runs": runs, "within": within}.items():
        _check_count(name, 1 if count is None else count, 1)
    marks = _marks(truth, healthy, exclude)
    for name, given in zip(
        ("within", "truth", "healthy", "exclude"), (within, *marks), strict=True
    ):
        if data is None and given:
            raise FdigenError(f"{name}: it goes with 'data'. Give a recording")
    design = _design(source)
    if data is None:
        return evaluation.evaluate(design, runs or RUNS, seed)
    recordings = gather_labelled(design.spec, data, _warn, *marks)
    return evaluate_on_logs(design, recordings, runs, within, seed)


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
    *,
    truth: str | None = None,
    healthy: str | Iterable[str] = (),
    exclude: str | Iterable[str | tuple[Any, Any]] = (),
    screen: bool = True,
    tries: int | None = None,
) -> calibration.Calibration:
    """Fits the noise, the parameters `fit` and the limits to healthy `data`: paths or tables.

    `truth`, `healthy` and `exclude` say which rows are healthy, as for `evaluate`. With `screen`,
    stretches that disagree with the rest are left out. Up to `tries` changes are tried for advice.
    """
    spec = load(source)
    recordings = gather_labelled(spec, data, _warn, *_marks(truth, healthy, exclude))
    choices = names(fit), names(keep), false_alarm_rate
    result = calibration.calibrate(
        spec, recordings, *choices, by_asset=by_asset, screen=screen, tries=tries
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


def _marks(truth: Any, healthy: Any, exclude: Any) -> tuple[str | None, list[str], list[str]]:
    """As the command line would give them."""

    def listed(given: Any) -> list[Any]:
        many = isinstance(given, Iterable) and not isinstance(given, str)
        return list(given) if many else [given] * (given is not None)

    if not isinstance(truth, str | None):
        raise FdigenError(f"truth: expected a column's name, but found a {type(truth).__name__}")
    ranges = listed(exclude)
    if isinstance(exclude, tuple) and not any(".." in str(e) or listed(e)[1:] for e in ranges):
        ranges = [exclude] * bool(exclude)
    return truth, [*map(str, listed(healthy))], ["..".join(map(str, listed(r))) for r in ranges]


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)


def _check_count(name: str, value: Any, least: int) -> None:
    if not hasattr(value, "__index__") or value < least:
        raise FdigenError(f"{name}: expected a whole number from {least} up, but found {value!r}")
