"""How long the plant takes to forget a disturbance."""

import numpy as np

from fdigen.model.discrete import DiscreteModel
from fdigen.model.typical import typical_point

# A plant has settled after so many of its longest time constant, by which 95% has gone.
TIME_CONSTANTS = 3
# A mode that takes more samples than this counts as an integrator, which never settles.
SLOWEST = 2000


@np.errstate(all="ignore")
def settling_samples(model: DiscreteModel) -> int:
    """At the typical point."""
    jacobian = np.array(model.advance(*typical_point(model.plant)).states, dtype=float)
    lives = -1 / np.log(np.abs(np.linalg.eigvals(np.nan_to_num(jacobian))))
    return round(TIME_CONSTANTS * lives[(lives > 0) & (lives < SLOWEST)].max(initial=0.0))
