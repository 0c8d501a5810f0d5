"""The shape of a spec. The descriptions are what editors show."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fdigen.spec.forms import (
    Choice,
    Names,
    Rows,
    Section,
    Value,
    as_linearize,
    as_noises,
    as_parameter,
    as_state,
    key,
    keyed,
    labelled,
)


class Parameter(Section):
    value: Value = Field(description="A number, or an expression of other parameters.")
    range: list[Value] | None = key("[low, high]: calibration stays inside.")
    tunable: bool = key("Whether it can be set at run time.", False)


Parameters = dict[
    str,
    Annotated[Parameter, BeforeValidator(as_parameter, json_schema_input_type=Parameter | Value)],
]


class Signal(Section):
    column: str | None = key("Its column, tag, topic or node in the data.")
    unit: str | None = key("Text for tables and plots. Nothing is converted.")
    period: Value | None = key("The reading wraps round after this much, as an angle does.")
    range: list[Value] | None = key("[low, high]: an output clips; an input outside is missing.")
    every: Value = key("An output has a new reading every so many samples.", "1")
    held: bool = key("The log repeats an output's last reading until the next one.", False)
    seen: list[Value] | None = key("[low, high]: an input's or a schedule's range in calibration.")


class State(Section):
    initial: Value = key("The value at sample 0; may use that sample's signals.", "0")
    std: Value | None = key("The standard deviation of the initial value.")
    bound: Value | None = key("The initial value is within this distance of 'initial'.")
    range: list[Value] | None = key("[low, high]: the estimate stays inside. An end may be inf.")


class Unknown(State):
    drift: Value = key("Change per sample: a deviation, a bound, or 'free'.", "0")


class Disturbance(Section):
    bound: Value | None = key("The disturbance is within this distance of 'center'.")
    center: Value = key("The middle of its range.", "0")
    decouple: Choice | None = key("Whether to make the detector blind to it.")


class Noise(Section):
    std: Value | None = key("Standard deviation per sample.")
    variance: Value | None = key("Variance per sample.")
    density: Value | None = key("Variance per second, for a state of a continuous model.")
    bound: Value | None = key("The noise is within this distance of 'center'.")
    center: Value | None = key("The middle of a bounded noise's range.")


class NoiseGroup(Section):
    by_name: dict[str, Noise] = {}
    matrix: Rows | None = None


Covariance = Annotated[
    NoiseGroup, BeforeValidator(as_noises, json_schema_input_type=dict[str, Noise] | Rows)
]


class Noises(Section):
    process: Covariance = key("By state, or a covariance matrix.", NoiseGroup())
    measurement: Covariance = key("By output, or a covariance matrix.", NoiseGroup())
    sources: dict[str, Noise] = key("Named white noises that the equations use.", {})
    equation: dict[str, Noise] = key("A regression's error, by output.", {})


class Fault(Section):
    input: str | None = key("The input that it acts on.")
    output: str | None = key("The output that it acts on.")
    state: str | None = key("The state to whose equation it is added.")
    parameter: str | None = key("The parameter or unknown that it acts on.")
    effect: Literal["bias", "gain", "stuck", "noise"] = key(
        "Add the fault, multiply by 1 + fault, stop following, or add white noise.", "bias"
    )
    range: list[Value] | None = key("[low, high]: its possible sizes.")
    profile: Value = key("step, impulse, ramp, arbitrary, or an expression in 'age'.", "step")
    limit: Value | None = key("For 'tracking': the drift past which it alarms.")


class Discretization(Section):
    method: Literal["zoh", "rk4", "euler", "tustin", "sdirk"] | None = key(
        "Default: zoh if linear and time-invariant, else rk4, or sdirk if that is unstable."
    )
    substeps: Value | None = key("Integration steps per sample.")


class Linearize(Section):
    mode: Literal["estimate", "trajectory"] | None = None
    at: dict[str, Value] | None = key("The operating point; other states find equilibrium.")


class OperatingPoint(Section):
    at: dict[str, Value] = Field(description="The operating point; other states find equilibrium.")


States = Annotated[
    dict[str, Annotated[State, BeforeValidator(as_state, json_schema_input_type=State | Value)]],
    BeforeValidator(keyed, json_schema_input_type=dict[str, State | Value | None] | Names),
]
Outputs = Annotated[
    dict[str, Value | None],
    BeforeValidator(keyed, json_schema_input_type=dict[str, Value | None] | Names),
]

Linearization = Annotated[
    Linearize,
    BeforeValidator(
        as_linearize, json_schema_input_type=Literal["estimate", "trajectory"] | OperatingPoint
    ),
]


class Dynamic(Section):
    states: States = Field(description="Each state's initial value and uncertainty, or names.")
    outputs: Outputs = Field(description="Each output's expression, or a list of names.")
    discretization: Discretization | None = key("How a continuous model is stepped.")
    linearize: Linearization = key("Where a nonlinear model is linearized.", Linearize())


class Equations(Dynamic):
    kind: Literal["ode", "difference"] = Field(description="The form of the model.")
    equations: dict[str, Value] = Field(description="Each state's derivative, or next value.")


class Dae(Dynamic):
    kind: Literal["dae"] = Field(description="The form of the model.")
    states: States = key("The variables under der(), each with its prior, or names.", {})
    variables: Outputs = key("The other variables, each with a first guess, or names.", {})
    equations: Annotated[
        dict[Any, Value],
        BeforeValidator(labelled, json_schema_input_type=dict[str, str] | list[str]),
    ] = Field(description="Each as 'left = right', in any order: a list, or a mapping by label.")


class Static(Section):
    kind: Literal["static"] = Field(description="The form of the model.")
    outputs: dict[str, Value] = Field(description="Each output's expression.")
    linearize: Linearization = key("Where a nonlinear model is linearized.", Linearize())


class Matrices(Section):
    A: Rows | None = key("States by states.")
    B: Rows | None = key("States by inputs.")
    C: Rows | None = key("Outputs by states.")
    D: Rows | None = key("Outputs by inputs.")
    Bd: Rows | None = key("States by disturbances.")
    Dd: Rows | None = key("Outputs by disturbances.")
    Bf: Rows | None = key("States by faults.")
    Df: Rows | None = key("Outputs by faults.")
    Bw: Rows | None = key("States by noise sources.")
    Dw: Rows | None = key("Outputs by noise sources.")


class Vertex(Matrices):
    weight: Value = Field(description="This vertex's share; the shares sum to 1.")


class StateSpace(Dynamic, Matrices):
    kind: Literal["state_space"] = Field(description="The form of the model.")
    time: Literal["continuous", "discrete"] = Field(description="Derivatives or next values.")
    E: Rows | None = key("States by states: multiplies the derivatives. It may be singular.")
    vertices: list[Vertex] = key("The corners of a polytopic model.", [])


class Transfer(Section):
    kind: Literal["transfer"] = Field(description="The form of the model.")
    equations: dict[str, Value] = Field(description="A block diagram, one signal per line.")
    outputs: Outputs = Field(description="The measured signals.")


class Regression(Section):
    kind: Literal["regression"] = Field(description="The form of the model.")
    outputs: dict[str, Value] = Field(description="Expressions, affine in the unknowns.")


class Observer(Section):
    H: Rows | None = key("The gain from outputs to the estimate.")
    M: Rows | None = key("The gain from the observer's state to the estimate.")
    N: list[Rows] | None = key("Per vertex: the observer's state matrix.")
    T: list[Rows] | None = key("Per vertex: its input matrix.")
    K1: list[Rows] | None = key("Per vertex: the first part of its output gain.")
    K2: list[Rows] | None = key("Per vertex: the second part of its output gain.")


Method = Literal[
    "glr", "whitening", "kitanidis", "tracking", "uio", "parity", "suio", "set_membership"
]


class Slow(Section):
    stiffness: Value | None = key("How much less process noise the slow test's filter assumes.")
    stride: Value | None = key("The samples between the slow test's candidate onsets.")


class Detector(Section):
    method: Method = key(
        "glr and whitening test faults of known shape; kitanidis, tracking, uio and parity also "
        "any shape; suio and set_membership need bounded noise, and never alarm within the "
        "bounds.",
        "glr",
    )
    false_alarm_rate: Value | None = key("The chance of an alarm at a healthy sample (1e-6).")
    threshold: Value | None = key("An explicit threshold, in place of a rate.")
    calibrated_for: Value | None = key("The rate that calibrate aimed at, and will again.")
    threshold_from: str | None = key("The scenario whose operation sets the threshold.")
    window: Value | None = key("How many candidate onsets are tested (50).")
    search: Literal["window", "recursive"] | None = key(
        "Test every onset in the window, or only the likeliest few, at a far lower cost."
    )
    min_age: Value | None = key("Onsets younger than this are not tested (0).")
    isolation: Literal["single", "minmax", "none", "bank"] | None = key(
        "How faults are named: single or minmax for GLR tests, none or bank for observers."
    )
    isolation_level: Value | None = key("The chance of naming an absent fault (0.01).")
    onset: Value | None = key("'unknown', or the sample at which a fault would begin.")
    energy_window: Value | None = key("The samples that the energy test sums.")
    forgetting: Value | None = key("For 'tracking': the forgetting factor, under 1.")
    generators: Value | None = key("Set-based methods: the most generators that a set keeps.")
    observer: Observer | None = key("For 'suio': your own observer matrices.")
    update: Literal["always", "conditional"] | None = key("When 'set_membership' cuts its set.")
    confirm: Value | None = key("Runs of outliers shorter than this count as missing (1).")
    after_alarm: Literal["continue", "track"] | None = key("Keep testing, or follow the fault.")
    most_faults: Value | None = key("The most faults that one diagnosis holds (1).")
    slow: Slow | None = key("A second test, for faults that grow slowly.")
    limits: dict[str, dict[str, Value]] | None = key("By test and name: a limit of its own.")
    valid_when: Value | None = key("A condition on the signals. While false, nothing is tested.")


class Injection(Section):
    at: Value = Field(description="The onset: the first sample at which the fault is not zero.")
    until: Value | None = key("The first sample at which it is gone.")
    size: Value | None = key("Multiplies the profile, or is a noise fault's deviation.")
    value: Value | None = key("Where a stuck signal stays (default: at its last value).")


class Expect(Section):
    alarm: bool | None = key("Whether an alarm is expected.")
    fault: str | None = key("The diagnosis expected of the alarm's event.")
    within: Value | None = key("Samples after the earliest onset (default: to the end).")
    probability: Value = key("The share of runs that must pass.", "0.9")


class Scenario(Section):
    like: str | None = key("The scenario to start from.")
    samples: Value | None = key("The length of a run.")
    initial: dict[str, Value] = key("True initial states, or signals' past values.", {})
    parameters: dict[str, Value] = key("True values that differ from the model's.", {})
    signals: dict[str, Value] = key("An expression for each input and scheduling signal.", {})
    disturbances: dict[str, Value] = key("An expression for each disturbance.", {})
    faults: dict[str, Injection] = key("The faults to inject.", {})
    expect: Expect | None = key("What the detector must do.")


class Document(Section):
    """A plant model, its faults and the detector to generate for them."""

    fdigen: Value = key("The format version.", "1")
    name: str | None = key("The module's name (default: the file's).")
    description: str = key("The module's docstring.", "")
    repeat: dict[str, list[Value] | Value] = key(
        "Indices, each with a count or a list. A key or list item with $i stands for each.", {}
    )
    sample_time: Value | None = key("Seconds between samples.")
    parameters: Parameters = key("Known constants, or expressions of each other.", {})
    inputs: Names = key("Measured or commanded signals, held between samples.", [])
    schedule: dict[str, list[Value]] = key("Scheduling signals and their [low, high].", {})
    signals: dict[str, Signal] = key("How inputs, scheduling signals and outputs are read.", {})
    unknowns: dict[str, Unknown] = key("Uncertain, slowly moving parameters.", {})
    disturbances: Annotated[
        dict[str, Disturbance],
        BeforeValidator(keyed, json_schema_input_type=dict[str, Disturbance | None] | Names),
    ] = key("Unknown inputs that are not faults.", {})
    let: dict[str, Value] = key("Named subexpressions.", {})
    model: Equations | Dae | StateSpace | Transfer | Regression | Static = Field(
        discriminator="kind", description="The plant."
    )
    noise: Noises = key("What is random or bounded in the plant.", Noises())
    faults: Annotated[
        dict[str, Fault],
        BeforeValidator(keyed, json_schema_input_type=dict[str, Fault | None] | Names),
    ] = key("Symbols that are zero when the plant is healthy.", {})
    detector: Detector = key("The method and its settings.", Detector())
    scenarios: dict[str, Scenario] = key("Simulations, for studies and generated tests.", {})
