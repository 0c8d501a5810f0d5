"""Says what was found, and what would do better."""
