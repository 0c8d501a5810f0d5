"""Finds what in the logs would mislead the rest of calibration."""
