"""Stage 1: YAML, mappings and SymPy objects become a validated `Spec`."""
