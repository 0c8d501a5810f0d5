"""The window tests of `parity`, and its diagnosis."""
