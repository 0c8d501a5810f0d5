"""Fits a spec to healthy recordings of the real plant."""

from fdigen.study.calibration.driver import calibrate
from fdigen.study.calibration.result import Calibration, Recording

__all__ = ["Calibration", "Recording", "calibrate"]
