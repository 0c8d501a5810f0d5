"""Users of the four stages: simulation, monitoring, analysis, evaluation and calibration."""
