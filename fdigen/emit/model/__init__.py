"""Emits the model itself: its equations, its parameters and its simulators."""
