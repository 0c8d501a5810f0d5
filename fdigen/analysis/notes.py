"""What a reader must know beside an analysis's figures."""

from collections.abc import Iterator

from fdigen.analysis.onsets import Placement
from fdigen.analysis.result import FaultFinding
from fdigen.design.base import Design
from fdigen.design.statistical.assumptions import arbitrary_faults
from fdigen.errors import quoted


def fault_notes(design: Design, findings: tuple[FaultFinding, ...]) -> Iterator[str]:
    by_share: dict[str, list[str]] = {}
    for found in (found for found in findings if found.detectable != "no"):
        if found.share < 0.97:
            by_share.setdefault(f"{max(found.share, 0.01):.0%}", []).append(found.fault)
        fault = design.spec.faults[found.fault]
        ends = fault.range
        if ends and fault.failure != "stuck" and found.size > max(map(abs, ends)):
            yield (
                f"The smallest size of '{found.fault}' lies outside its range, {ends[0]:g} to "
                f"{ends[1]:g}: no possible one is found 9 times in 10 within the window."
            )
    for share, names in by_share.items():
        yield (
            f"The figures for {quoted(names)} hold in {share} of this operation. In the rest, "
            "little or nothing shows."
        )


def caveats(design: Design, placement: Placement) -> Iterator[str]:
    spec = design.spec
    whole = spec.scenarios.get(placement.scenario.name)
    if whole and placement.scenario.samples < whole.samples:
        yield (
            f"Of the scenario's {whole.samples:,} samples, evenly spread stretches with "
            f"{placement.scenario.samples:,} in all were examined."
        )
    if not design.model.is_linear and design.probe is not None:
        yield "The model is not linear, so these figures are for its linearization."
    failures = {fault.failure for fault in spec.faults.values()}
    if "noise" in failures:
        yield "A noise fault's size is the deviation that it adds."
    if "stuck" in failures:
        yield "A stuck signal's size is how far it is from where it should be."
    if spec.detector.limits:
        yield "The sizes are for the spec's 'limits', and for noise as the model states it."
    if spec.detector.search == "recursive":
        yield (
            "The figures are those of the whole window. The recursive search may need faults "
            "that are a few percent larger, which 'fdigen evaluate' measures."
        )
    if spec.detector.confirm > 1:
        yield f"'confirm' delays an abrupt fault by up to {spec.detector.confirm - 1} more samples."
    if arbitrary_faults(spec) and design.probe is not None:
        yield "An arbitrary fault is taken to be a step."


def is_outdated(warning: str, findings: tuple[FaultFinding, ...]) -> bool:
    """A design looks at the start of the operation alone, where a fault may rest."""
    shown = (found.fault for found in findings if found.detectable != "no")
    return "is not detected" in warning and any(f": '{name}' " in warning for name in shown)
