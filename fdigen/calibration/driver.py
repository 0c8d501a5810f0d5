"""Calibration from end to end: screen, fit, set the limits, and report."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from fdigen.calibration.attempt import SET_BASED, Progress, Request, attempted
from fdigen.calibration.fit.likelihood import Likelihood
from fdigen.calibration.fit.variables import Variables
from fdigen.calibration.limits.tests import has_energy_alone
from fdigen.calibration.logs import Logs
from fdigen.calibration.report import advice
from fdigen.calibration.result import Calibration, Stretch
from fdigen.calibration.screen.stretches import screened
from fdigen.design.sets.bounded import refuse_deviations
from fdigen.errors import FdigenError, SpecError
from fdigen.evaluation.labelled import healthy_parts
from fdigen.evaluation.recordings import Recording
from fdigen.scalar.matrix import Floats
from fdigen.spec.load import Source, load
from fdigen.spec.repeats import folded
from fdigen.spec.rewrite import dumped, rewritten, with_name
from fdigen.spec.types import Spec
from fdigen.spec.yaml_reader import read_text

# Each change that is tried costs a whole calibration, so a model with more states, outputs and
# faults than `LARGE` gets none unless it is asked for.
TRIED, LARGE = 2, 20


def calibrate(
    source: Source,
    recordings: Sequence[Recording],
    fit: Sequence[str] = (),
    keep: Sequence[str] = (),
    false_alarm_rate: float | None = None,
    progress: Progress = lambda share: None,
    by_asset: bool = False,
    screen: bool = True,
    tries: int | None = None,
) -> Calibration:
    """Fits the noise, the drifts, the parameters `fit` and the limits to healthy recordings.

    `keep` names levels to leave as they are. The rate is the spec's own unless one is given.
    With `by_asset`, each asset gets its own values of the tunable parameters in `fit`. Without
    `screen`, only glitches are left out. Up to `tries` changes are tried, for advice.
    """
    given = load(source)
    _check_options(given, keep, false_alarm_rate, by_asset, tries)
    # Read now: the file may be edited while the fit runs.
    file = Path(given.place.file)
    text = read_text(file) if given.place.lines and file.is_file() else None
    fit = Variables(given, fit).parameters
    logs = Logs(given, healthy_parts(given, recordings), len(fit))

    def stretches(likelihood: Likelihood, x: Floats) -> list[Stretch]:
        found = screened(likelihood, x, logs)
        return [s if screen or s.kind == "glitch" else replace(s, left_out=False) for s in found]

    request = Request(logs, fit, keep, false_alarm_rate or _rate(given), by_asset, stretches)
    result, findings, held = attempted(given, request, progress)
    request = replace(request, keep=(*keep, *held), screen=lambda *_: result.stretches)
    changes = advice.suggestions(result, logs, fit, findings) if result.design.probe else iter(())
    size = len(result.design.model.plant.states) + len(given.outputs) + len(given.faults)
    if tries is None and size > LARGE and findings:
        untried = "The model is large, so no change to it was tried. Give --try 2 to try two."
        result = replace(result, advice=(*result.advice, untried))
    count = TRIED * (size <= LARGE) if tries is None else tries
    result = _advised(result, request, list(islice(changes, count)), progress)

    document = folded(given.written, dict(result.spec.document))
    document = {"name": given.name} | document | {"name": given.name}
    text = rewritten(with_name(text, given.name), document) if text else dumped(document)
    return replace(result, text=text)


def _advised(
    result: Calibration, request: Request, changes: Sequence[advice.Change], progress: Progress
) -> Calibration:
    tried = []
    for number, change in enumerate(changes):
        progress(0.5 + 0.5 * number / len(changes))
        try:
            new = attempted(change.spec, replace(request, fit=change.fit))[0]
        except FdigenError:
            continue  # A change that this model or method refuses is no advice.
        tried.append(advice.judged(change, new, result))
    good, bad = ([text for one, text in tried if one.helps == helps] for helps in (True, False))
    told = (*result.advice, *good, *bad)
    return replace(result, tried=tuple(one for one, _ in tried), advice=told)


def _rate(spec: Spec) -> float:
    """A calibrated spec's threshold has taken the place of its rate."""
    replaced = spec.detector.threshold is not None or has_energy_alone(spec)
    return (replaced and spec.detector.calibrated_for) or spec.detector.false_alarm_rate


def _check_options(
    spec: Spec, keep: Sequence[str], rate: float | None, by_asset: bool, tries: int | None
) -> None:
    method = spec.detector.method
    if method in SET_BASED:
        refuse_deviations(spec)
        if by_asset:
            raise SpecError(f"--parameters-out: '{method}' fits its bounds to all assets alike")
        if rate is not None:
            raise SpecError(f"--false-alarm-rate: '{method}' has bounds, and no rate. Remove it")
    if method == "set_membership" and keep:
        raise SpecError(f"--keep: '{method}' fits its bounds all together. Remove it")
    if rate is not None and not 1e-100 <= rate <= 0.5:
        raise SpecError(f"--false-alarm-rate: {rate:g} is outside the limits, 1e-100 to 0.5")
    if tries is not None and not (isinstance(tries, int) and tries >= 0):
        raise SpecError(f"--try: expected a number of changes, 0 or more, but found {tries}")
