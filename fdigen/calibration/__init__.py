"""Fits a spec to healthy recordings of the real plant."""

from fdigen.calibration.driver import calibrate
from fdigen.calibration.result import Calibration
from fdigen.evaluation.recordings import Recording

__all__ = ["Calibration", "Recording", "calibrate"]
