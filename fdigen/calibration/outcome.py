"""What each way of setting limits hands back."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

from fdigen.design.base import Design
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
