"""Fits the parameters and the noise levels."""
