"""Writes the `confirm` that rides out the recordings' glitches."""

from collections.abc import Sequence

from fdigen.calibration.result import Stretch
from fdigen.design.statistical.assumptions import refuse_gated_impulses
from fdigen.errors import SpecError
from fdigen.model.build import detector_model
from fdigen.spec.documents import with_settings
from fdigen.spec.types import Spec

# Glitches that were alone in the recordings will one day come in a pair.
LEAST_CONFIRM = 3


def ride_out(spec: Spec, stretches: Sequence[Stretch]) -> tuple[Spec, list[str], list[str]]:
    """The spec, what was written into it, and a doubt if it cannot ride them out."""
    glitches = [one for one in stretches if one.kind == "glitch"]
    longest = max((one.readings for one in glitches), default=0)
    if longest < spec.detector.confirm:
        return spec, [], []
    first, count = glitches[0], len(glitches)
    seen = f"{count} glitches, the first" if count > 1 else "a glitch"
    seen += f" of '{first.signal}' in {first.recording} at sample {first.start}"
    confirm = max(LEAST_CONFIRM, longest + 1)
    try:
        gated = with_settings(spec, confirm=str(confirm))
        refuse_gated_impulses(detector_model(gated))
    except SpecError:
        doubt = (
            f"The recordings hold {seen}. Each will alarm, as this method or an impulse on an "
            "output rules out 'confirm'. Mark glitches as missing before the detector sees them."
        )
        return spec, [], [doubt]
    return gated, [f"'confirm: {confirm}', for {seen}."], []
