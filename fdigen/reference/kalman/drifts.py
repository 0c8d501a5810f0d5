"""Least squares with forgetting, in the paper's covariance form."""

import numpy as np

from fdigen.design.kalman.tracking import KEPT_INFORMATION, TrackingDesign
from fdigen.kernels.kalman.drifts import DriftTest
from fdigen.reference.kalman.filters import Filtering


def supply_drifts(design: TrackingDesign, test: DriftTest, source: Filtering) -> None:
    bank = design.panel.full_bank.only(design.limits)

    def estimate() -> float:
        step = source.latest.step
        system = bank.own(step.system)
        signature = system.readout @ test.effects + system.direct
        test.effects = system.transition @ test.effects + system.forcing
        remembered = design.forgetting * test.information
        test.information = remembered + signature.T @ signature
        most = np.maximum(test.most_information, np.diag(test.information))
        test.most_information = np.minimum(most, design.ceilings)
        floor = KEPT_INFORMATION * test.most_information + design.floors
        known = np.outer(floor > 0, floor > 0)
        before = np.linalg.inv(remembered + np.diag(np.where(floor > 0, floor, 1.0))) * known
        error = step.whitened - signature @ test.drifts
        inverse = np.linalg.inv(np.eye(len(error)) + signature @ before @ signature.T)
        gain = before @ signature.T @ inverse
        test.drifts = test.drifts + gain @ error
        test.drift_variances = np.diag(before - gain @ signature @ before)
        return float(error @ inverse @ error)

    test.estimate = estimate
