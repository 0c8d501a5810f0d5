"""Zonotopes, strips and `set_membership`."""
