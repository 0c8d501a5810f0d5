"""A released name of `fdigen.evaluation`."""

from fdigen.evaluation import Evaluation, evaluate

__all__ = ["Evaluation", "evaluate"]
