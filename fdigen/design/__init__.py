"""Stage 3: the mathematics. A `DiscreteModel` becomes a `Design`."""
