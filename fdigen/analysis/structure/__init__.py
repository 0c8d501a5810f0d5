"""What the equations allow for faults of any shape, whatever the noise and the method."""

from fdigen.analysis.structure.driver import Structure, examine

__all__ = ["Structure", "examine"]
