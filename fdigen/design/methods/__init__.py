"""A module for each method, named after it, with `design(model) -> Design`."""
