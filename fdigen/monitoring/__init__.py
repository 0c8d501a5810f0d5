"""Runs a detector over data, and writes its verdicts."""
