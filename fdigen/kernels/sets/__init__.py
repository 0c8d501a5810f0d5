"""Zonotopes, and the test of outputs against a set of unknowns."""
