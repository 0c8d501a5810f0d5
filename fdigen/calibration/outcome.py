"""What each way of setting limits hands back."""

from collections.abc import Sequence
from dataclasses import dataclass

from fdigen.design.base import Design


@dataclass(frozen=True)
class Outcome:
    """`design.spec` is written. `model_threshold` would give the rate if the model held exactly."""

    design: Design
    model_threshold: float
    advice: Sequence[str] = ()
