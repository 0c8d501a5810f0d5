"""Refuses, or warns of, what a spec asks of a method that cannot honour it."""
