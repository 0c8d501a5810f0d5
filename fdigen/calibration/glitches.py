"""Writes the `confirm` that rides out the recordings' glitches."""

from collections.abc import Sequence

from fdigen.calibration.data import Data
from fdigen.calibration.documents import with_settings
from fdigen.calibration.likelihood import Mask
from fdigen.calibration.outliers import without
from fdigen.design.statistical.assumptions import refuse_gated_impulses
from fdigen.errors import SpecError
from fdigen.evaluation.recordings import Recording, runs_of
from fdigen.model.build import detector_model
from fdigen.spec.types import Spec

# Glitches that were alone in the recordings will one day come in a pair.
LEAST_CONFIRM = 3


def ride_out(
    spec: Spec, data: Data, recordings: Sequence[Recording], glitches: Mask
) -> tuple[Spec, Sequence[Recording], list[str], list[str]]:
    """The spec, the recordings to set its limits on, what was written into it, and advice."""
    runs = runs_of(glitches)
    longest = max((end - start for start, end in runs), default=0)
    if longest < spec.detector.confirm:
        return spec, recordings, [], []
    places = ", ".join("{} at sample {}".format(*data.locate(start)) for start, _ in runs[:3])
    seen = f"{len(runs)} glitch{'es' * (len(runs) > 1)}: {places}{' and more' * (len(runs) > 3)}"
    confirm = max(LEAST_CONFIRM, longest + 1)
    try:
        gated = with_settings(spec, confirm=str(confirm))
        refuse_gated_impulses(detector_model(gated))
    except SpecError:
        # A threshold above a glitch would hide every fault of that size.
        advice = (
            f"The recordings hold {seen}. Each will alarm, as this method or an impulse on an "
            "output rules out 'confirm'. Mark glitches as missing before the detector sees them."
        )
        calm = zip(recordings, without(data.rows, glitches, len(spec.outputs)), strict=True)
        return spec, [one._replace(rows=rows) for one, rows in calm], [], [advice]
    return gated, recordings, [f"'confirm: {confirm}', for {seen}."], []
