"""The filtering Riccati equation, with one way to fail."""

import numpy as np
from scipy import linalg

from fdigen.scalar.matrix import Floats


def solve_riccati(A: Floats, C: Floats, Q: Floats, R: Floats, S: Floats | None = None) -> Floats:
    """The settled covariance of the prediction. Raises LinAlgError where none is found."""
    # SciPy solves the dual, control form, and refuses weights that rounding has left asymmetric.
    problem = (A.T, C.T, (Q + Q.T) / 2, (R + R.T) / 2)
    for balanced in (True, False):
        try:
            return linalg.solve_discrete_are(*problem, s=S, balanced=balanced)
        except ValueError as error:
            # Balancing can blow rounding noise up. A failed reordering is a plain ValueError.
            reason = str(error)
    raise np.linalg.LinAlgError(reason.rstrip("."))
