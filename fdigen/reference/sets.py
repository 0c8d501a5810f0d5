"""The arithmetic of set membership."""

from fdigen.design.intake import Intake
from fdigen.design.sets.feasible_set import Follower
from fdigen.design.sets.set_membership import SetMembershipDesign
from fdigen.kernels import part
from fdigen.kernels.detector import Detector
from fdigen.kernels.sets.consistency import Consistency
from fdigen.reference.arithmetic import Arithmetic
from fdigen.scalar.matrix import Floats


class _Following(Follower, Arithmetic):
    """The method has no `confirm`, so nothing is taken back, and the set changes in place."""

    def details(self) -> dict[str, Floats]:
        _, found, _, *bounds = self.step
        order, with_known = tuple(self.regressors.spec.unknowns), self.unknowns.with_known
        lower, upper = (with_known(side, order) for side in bounds)
        outputs = {"residual": found.residuals, "detectable": 2 * found.widths}
        unknowns = {"state": (lower + upper) / 2, "lower": lower, "upper": upper}
        unknowns["variation"] = with_known(found.variation, order, moved=True)
        return outputs | unknowns if order else outputs


def supply(design: SetMembershipDesign, detector: Detector) -> list[Arithmetic]:
    method, rules = detector.method, Intake(design.model.plant)
    assert isinstance(method, Consistency)
    found = _Following(design.regressors, design.tracking, lambda: rules.sample(detector.intake))
    part.supply(method.learner, feasible=found)
    return [found]
