"""Import paths that the manual of 0.1.0 showed. New programs use `fdigen.analyze` and its kin."""
