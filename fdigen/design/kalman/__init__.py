"""Kalman filters, and the tests on their residuals: `glr`, `whitening`, `kitanidis`, `tracking`."""
