"""A module for each method, named after it, with `emit(design, module) -> None`.

It adds sections to the module that define `_start(s)` and `_test(s)`.
"""
