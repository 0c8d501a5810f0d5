"""Writes Python text."""
