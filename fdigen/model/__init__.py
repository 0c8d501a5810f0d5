"""Stage 2: every kind of model becomes one symbolic `Plant`, and then a `DiscreteModel`."""
