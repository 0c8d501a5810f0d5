"""Sizes past which a spec is refused, so that a slip costs a message and not an afternoon."""

SPEC_BYTES = 2_000_000
SPEC_VALUES = 200_000
NESTING = 50
EXPRESSION_TERMS = 20_000
SPEC_TERMS = 500_000
# A product's derivative grows with the square of this.
FACTORS = 100
# Parameters, and again 'let' names.
DEFINITIONS = 5_000
# Of each kind: inputs, scheduling signals, disturbances, noise sources.
SIGNALS = 200
SCENARIOS = 200
STATES = 200
# Of a DAE, and again its variables.
EQUATIONS = 1_000
# The unknowns of one algebraic loop that must be solved for together.
LOOP = 30
# Of 'repeat', and the values of each.
INDICES = 20
REPEAT = 1_000
# The values of an interp2.
TABLE = 2_500
OUTPUTS = 50
FAULTS = 50
WINDOW = 10_000
# window x faults x (states + outputs + faults): about the numbers that a GLR bank remembers.
BANK_NUMBERS = 2_000_000
LAG = 1_000
# The deepest lags of all signals, summed.
PAST_VALUES = 2_000
SUBSTEPS = 200
# Samples from one reading of a slow sensor to the next.
EVERY = 1_000_000
# Characters of a signal's column or unit.
LABEL = 1_000
CONFIRM = 100
GENERATORS = 1_000
SCENARIO_SAMPLES = 100_000_000
