"""Copies kernels into a module, with their settings folded in."""
