"""What the Kalman-based methods must say of each sample, in NumPy."""

from fdigen.design.kalman.verdicts.judges import judge

__all__ = ["judge"]
