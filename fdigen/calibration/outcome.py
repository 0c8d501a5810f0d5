"""What each way of setting limits hands back."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from fdigen.calibration.likelihood import Mask
from fdigen.design.base import Design
from fdigen.design.intake import WARMING_UP
from fdigen.evaluation.recordings import Recording
from fdigen.pipeline import compile_design


@dataclass(frozen=True)
class Outcome:
    """`design.spec` is written. `model_threshold` would give the rate if the model held exactly."""

    design: Design
    model_threshold: float
    advice: Sequence[str] = ()


def compiled(design: Design) -> ModuleType:
    """Most of a calibration's time goes here, so call it as seldom as possible."""
    return compile_design(design)


def replayed(
    design: Design,
    recordings: Sequence[Recording],
    threshold: float | None = None,
    detail: bool = False,
) -> list[Any]:
    """The result of a new detector on each recording."""
    module = compiled(design)
    return [one.detector(module, threshold).run(one.rows, detail=detail) for one in recordings]


def started(results: Sequence[Any]) -> Mask:
    """By joined sample: whether the detector had started."""
    return np.concatenate([result.status & WARMING_UP == 0 for result in results])
