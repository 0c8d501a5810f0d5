"""Arithmetic that computes when given floats and records a program when given traced values."""
