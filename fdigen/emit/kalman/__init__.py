"""Emits what `design.kalman.filter` derives."""
