"""Emits what `design.sets` derives."""
