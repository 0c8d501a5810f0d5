"""Emits the window tests of `parity`."""
