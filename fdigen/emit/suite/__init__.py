"""Emits the tests that come with a module."""
