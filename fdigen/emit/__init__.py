"""Stage 4: a `Design` becomes a module and its tests."""
