"""From the blocks of a diagram to one minimal linear system."""
