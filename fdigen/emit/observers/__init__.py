"""Emits what `design.observers.bank` derives."""
