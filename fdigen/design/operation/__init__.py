"""The runs, and the shapes of faults, on which a design is examined."""
