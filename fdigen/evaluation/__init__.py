"""Measures the compiled detector: on the simulated plant, or on logs with faults put into them."""

from fdigen.evaluation.driver import evaluate
from fdigen.evaluation.result import Evaluation

__all__ = ["Evaluation", "evaluate"]
