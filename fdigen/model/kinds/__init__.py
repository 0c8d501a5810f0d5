"""A module for each class of `Spec.model`, named after it, with `plant(spec) -> Plant`."""
