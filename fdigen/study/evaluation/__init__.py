"""Monte Carlo runs of the compiled detector on the compiled plant."""

from fdigen.study.evaluation.driver import evaluate
from fdigen.study.evaluation.result import Evaluation

__all__ = ["Evaluation", "evaluate"]
