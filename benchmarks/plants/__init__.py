"""The five standard plants, simulated with NumPy and SciPy alone."""
