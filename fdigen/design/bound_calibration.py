"""A released name of `fdigen.calibration.least_bounds`."""

from fdigen.calibration.least_bounds import calibrate_bounds

__all__ = ["calibrate_bounds"]
