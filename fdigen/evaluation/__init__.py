"""Monte Carlo runs of the compiled detector on the compiled plant."""

from fdigen.evaluation.driver import evaluate
from fdigen.evaluation.result import Evaluation

__all__ = ["Evaluation", "evaluate"]
