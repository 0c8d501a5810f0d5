"""A released name of `fdigen.calibration`."""

from fdigen.calibration import Calibration, Recording, calibrate

__all__ = ["Calibration", "Recording", "calibrate"]
