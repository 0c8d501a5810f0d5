"""The shape of a spec. The descriptions are what editors show."""

from collections import Counter
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator


def _names(value: Any) -> Any:
    """One name stands for a list of one; a SymPy column of symbols, for a list."""
    if isinstance(value, list):
        return [v[0] if isinstance(v, list) and len(v) == 1 else v for v in value]
    return [value] if isinstance(value, str) else value


def _keyed(value: Any) -> Any:
    """A list of names stands for a mapping that says nothing more about them."""
    names = _names(value)
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        return value
    if len(set(names)) < len(names):
        raise ValueError(f"'{Counter(names).most_common(1)[0][0]}' is listed twice. Keep one")
    return dict.fromkeys(names)


def _labelled(value: Any) -> Any:
    """A list's items go by their places, so that an error finds their lines."""
    return dict(enumerate(value)) if isinstance(value, list) else value


def _rows(value: Any) -> Any:
    if isinstance(value, str):
        return [[value]]
    flat = isinstance(value, list) and value and not any(isinstance(v, list) for v in value)
    return [value] if flat else value


def _state(value: Any) -> Any:
    return {"initial": value} if isinstance(value, str) else value


def _parameter(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    if not isinstance(value, str):
        raise ValueError("expected one number, name or expression, or a mapping with 'value'")
    return {"value": _filled(value)}


def _noises(value: Any) -> Any:
    return {"by_name": value} if isinstance(value, dict) else {"matrix": value}


def _filled(value: Any) -> Any:
    if isinstance(value, str) and not value.strip():
        raise ValueError("this is blank. Give it a value, or remove the key")
    return value


def _choice(value: Any) -> Any:
    word = value.lower() if isinstance(value, str) else None
    return {"yes": "true", "on": "true", "no": "false", "off": "false"}.get(
        word or "", word
    ) or value


def _linearize(value: Any) -> Any:
    if isinstance(value, dict) and list(value) != ["at"]:
        raise ValueError("write 'estimate', 'trajectory', or {at: {name: value}}")
    if isinstance(value, dict):
        return {"at": value["at"] or {}}
    return {"mode": value} if isinstance(value, str) else value


Value = Annotated[str, BeforeValidator(_filled), WithJsonSchema({"type": ["number", "string"]})]
Names = Annotated[list[str], BeforeValidator(_names, json_schema_input_type=list[str] | str)]
Choice = Annotated[
    Literal["true", "false", "auto"],
    BeforeValidator(_choice),
    WithJsonSchema({"enum": [True, False, "auto", "yes", "no", "on", "off"]}),
]
Rows = Annotated[
    list[list[Value]],
    BeforeValidator(_rows, json_schema_input_type=list[list[Value]] | list[Value] | Value),
]


def _key(description: str, default: Any = None) -> Any:
    return Field(default=default, description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_default(cls, data: Any) -> Any:
        if isinstance(data, dict):
            return {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}
        return {} if data is None else data


class Parameter(Section):
    value: Value = Field(description="A number, or an expression of other parameters.")
    range: list[Value] | None = _key("[low, high]: calibration stays inside.")
    tunable: bool = _key("Whether it can be set at run time.", False)


class Signal(Section):
    column: str | None = _key("Its column, tag, topic or node in the data.")
    unit: str | None = _key("Text for tables and plots. Nothing is converted.")
    period: Value | None = _key("The reading wraps round after this much, as an angle does.")
    range: list[Value] | None = _key("[low, high]: an output clips; an input outside is missing.")
    every: Value = _key("An output has a new reading every so many samples.", "1")
    held: bool = _key("The log repeats an output's last reading until the next one.", False)


class State(Section):
    initial: Value = _key("The value at sample 0; may use that sample's signals.", "0")
    std: Value | None = _key("The standard deviation of the initial value.")
    bound: Value | None = _key("The initial value is within this distance of 'initial'.")
    range: list[Value] | None = _key("[low, high]: the estimate stays inside. An end may be inf.")


class Unknown(State):
    drift: Value = _key("Change per sample: a deviation, a bound, or 'free'.", "0")


class Disturbance(Section):
    bound: Value | None = _key("The disturbance is within this distance of 'center'.")
    center: Value = _key("The middle of its range.", "0")
    decouple: Choice | None = _key("Whether to make the detector blind to it.")


class Noise(Section):
    std: Value | None = _key("Standard deviation per sample.")
    variance: Value | None = _key("Variance per sample.")
    density: Value | None = _key("Variance per second, for a state of a continuous model.")
    bound: Value | None = _key("The noise is within this distance of 'center'.")
    center: Value | None = _key("The middle of a bounded noise's range.")


class NoiseGroup(Section):
    by_name: dict[str, Noise] = {}
    matrix: Rows | None = None


Covariance = Annotated[
    NoiseGroup, BeforeValidator(_noises, json_schema_input_type=dict[str, Noise] | Rows)
]


class Noises(Section):
    process: Covariance = _key("By state, or a covariance matrix.", NoiseGroup())
    measurement: Covariance = _key("By output, or a covariance matrix.", NoiseGroup())
    sources: dict[str, Noise] = _key("Named white noises that the equations use.", {})
    equation: dict[str, Noise] = _key("A regression's error, by output.", {})


class Fault(Section):
    input: str | None = _key("The input that it acts on.")
    output: str | None = _key("The output that it acts on.")
    state: str | None = _key("The state to whose equation it is added.")
    parameter: str | None = _key("The parameter or unknown that it acts on.")
    effect: Literal["bias", "gain", "stuck", "noise"] = _key(
        "Add the fault, multiply by 1 + fault, stop following, or add white noise.", "bias"
    )
    range: list[Value] | None = _key("[low, high]: its possible sizes.")
    profile: Value = _key("step, impulse, ramp, arbitrary, or an expression in 'age'.", "step")
    limit: Value | None = _key("For 'tracking': the drift past which it alarms.")


class Discretization(Section):
    method: Literal["zoh", "rk4", "euler", "tustin", "sdirk"] | None = _key(
        "Default: zoh if linear and time-invariant, else rk4, or sdirk if that is unstable."
    )
    substeps: Value | None = _key("Integration steps per sample.")


class Linearize(Section):
    mode: Literal["estimate", "trajectory"] | None = None
    at: dict[str, Value] | None = _key("The operating point; other states find equilibrium.")


class OperatingPoint(Section):
    at: dict[str, Value] = Field(description="The operating point; other states find equilibrium.")


States = Annotated[
    dict[str, Annotated[State, BeforeValidator(_state, json_schema_input_type=State | Value)]],
    BeforeValidator(_keyed, json_schema_input_type=dict[str, State | Value | None] | Names),
]
Outputs = Annotated[
    dict[str, Value | None],
    BeforeValidator(_keyed, json_schema_input_type=dict[str, Value | None] | Names),
]

Linearization = Annotated[
    Linearize,
    BeforeValidator(
        _linearize, json_schema_input_type=Literal["estimate", "trajectory"] | OperatingPoint
    ),
]


class Dynamic(Section):
    states: States = Field(description="Each state's initial value and uncertainty, or names.")
    outputs: Outputs = Field(description="Each output's expression, or a list of names.")
    discretization: Discretization | None = _key("How a continuous model is stepped.")
    linearize: Linearization = _key("Where a nonlinear model is linearized.", Linearize())


class Equations(Dynamic):
    kind: Literal["ode", "difference"] = Field(description="The form of the model.")
    equations: dict[str, Value] = Field(description="Each state's derivative, or next value.")


class Dae(Dynamic):
    kind: Literal["dae"] = Field(description="The form of the model.")
    states: States = _key("The variables under der(), each with its prior, or names.", {})
    variables: Outputs = _key("The other variables, each with a first guess, or names.", {})
    equations: Annotated[
        dict[Any, Value],
        BeforeValidator(_labelled, json_schema_input_type=dict[str, str] | list[str]),
    ] = Field(description="Each as 'left = right', in any order: a list, or a mapping by label.")


class Static(Section):
    kind: Literal["static"] = Field(description="The form of the model.")
    outputs: dict[str, Value] = Field(description="Each output's expression.")
    linearize: Linearization = _key("Where a nonlinear model is linearized.", Linearize())


class Matrices(Section):
    A: Rows | None = _key("States by states.")
    B: Rows | None = _key("States by inputs.")
    C: Rows | None = _key("Outputs by states.")
    D: Rows | None = _key("Outputs by inputs.")
    Bd: Rows | None = _key("States by disturbances.")
    Dd: Rows | None = _key("Outputs by disturbances.")
    Bf: Rows | None = _key("States by faults.")
    Df: Rows | None = _key("Outputs by faults.")
    Bw: Rows | None = _key("States by noise sources.")
    Dw: Rows | None = _key("Outputs by noise sources.")


class Vertex(Matrices):
    weight: Value = Field(description="This vertex's share; the shares sum to 1.")


class StateSpace(Dynamic, Matrices):
    kind: Literal["state_space"] = Field(description="The form of the model.")
    time: Literal["continuous", "discrete"] = Field(description="Derivatives or next values.")
    E: Rows | None = _key("States by states: multiplies the derivatives. It may be singular.")
    vertices: list[Vertex] = _key("The corners of a polytopic model.", [])


class Transfer(Section):
    kind: Literal["transfer"] = Field(description="The form of the model.")
    equations: dict[str, Value] = Field(description="A block diagram, one signal per line.")
    outputs: Outputs = Field(description="The measured signals.")


class Regression(Section):
    kind: Literal["regression"] = Field(description="The form of the model.")
    outputs: dict[str, Value] = Field(description="Expressions, affine in the unknowns.")


class Observer(Section):
    H: Rows | None = _key("The gain from outputs to the estimate.")
    M: Rows | None = _key("The gain from the observer's state to the estimate.")
    N: list[Rows] | None = _key("Per vertex: the observer's state matrix.")
    T: list[Rows] | None = _key("Per vertex: its input matrix.")
    K1: list[Rows] | None = _key("Per vertex: the first part of its output gain.")
    K2: list[Rows] | None = _key("Per vertex: the second part of its output gain.")


Method = Literal[
    "glr", "whitening", "kitanidis", "tracking", "uio", "parity", "suio", "set_membership"
]


class Slow(Section):
    stiffness: Value | None = _key("How much less process noise the slow test's filter assumes.")
    stride: Value | None = _key("The samples between the slow test's candidate onsets.")


class Detector(Section):
    method: Method = _key(
        "glr and whitening test faults of known shape; kitanidis, tracking, uio and parity also "
        "any shape; suio and set_membership need bounded noise, and never alarm within the "
        "bounds.",
        "glr",
    )
    false_alarm_rate: Value | None = _key("The chance of an alarm at a healthy sample (1e-6).")
    threshold: Value | None = _key("An explicit threshold, in place of a rate.")
    threshold_from: str | None = _key("The scenario whose operation sets the threshold.")
    window: Value | None = _key("How many candidate onsets are tested (50).")
    min_age: Value | None = _key("Onsets younger than this are not tested (0).")
    isolation: Literal["single", "minmax", "none", "bank"] | None = _key(
        "How faults are named: single or minmax for GLR tests, none or bank for observers."
    )
    isolation_level: Value | None = _key("The chance of naming an absent fault (0.01).")
    onset: Value | None = _key("'unknown', or the sample at which a fault would begin.")
    energy_window: Value | None = _key("The samples that the energy test sums.")
    forgetting: Value | None = _key("For 'tracking': the forgetting factor, under 1.")
    generators: Value | None = _key("Set-based methods: the most generators that a set keeps.")
    observer: Observer | None = _key("For 'suio': your own observer matrices.")
    update: Literal["always", "conditional"] | None = _key("When 'set_membership' cuts its set.")
    confirm: Value | None = _key("Runs of outliers shorter than this count as missing (1).")
    after_alarm: Literal["continue", "track"] | None = _key("Keep testing, or follow the fault.")
    most_faults: Value | None = _key("The most faults that one diagnosis holds (1).")
    slow: Slow | None = _key("A second test, for faults that grow slowly.")
    limits: dict[str, dict[str, Value]] | None = _key("By test and name: a limit of its own.")


class Injection(Section):
    at: Value = Field(description="The onset: the first sample at which the fault is not zero.")
    until: Value | None = _key("The first sample at which it is gone.")
    size: Value | None = _key("Multiplies the profile, or is a noise fault's deviation.")
    value: Value | None = _key("Where a stuck signal stays (default: at its last value).")


class Expect(Section):
    alarm: bool | None = _key("Whether an alarm is expected.")
    fault: str | None = _key("The diagnosis expected of the alarm's event.")
    within: Value | None = _key("Samples after the earliest onset (default: to the end).")
    probability: Value = _key("The share of runs that must pass.", "0.9")


class Scenario(Section):
    like: str | None = _key("The scenario to start from.")
    samples: Value | None = _key("The length of a run.")
    initial: dict[str, Value] = _key("True initial states, or signals' past values.", {})
    parameters: dict[str, Value] = _key("True values that differ from the model's.", {})
    signals: dict[str, Value] = _key("An expression for each input and scheduling signal.", {})
    disturbances: dict[str, Value] = _key("An expression for each disturbance.", {})
    faults: dict[str, Injection] = _key("The faults to inject.", {})
    expect: Expect | None = _key("What the detector must do.")


class Document(Section):
    """A plant model, its faults and the detector to generate for them."""

    fdigen: Value = _key("The format version.", "1")
    name: str | None = _key("The module's name (default: the file's).")
    description: str = _key("The module's docstring.", "")
    repeat: dict[str, list[Value] | Value] = _key(
        "Indices, each with a count or a list. A key or list item with $i stands for each.", {}
    )
    sample_time: Value | None = _key("Seconds between samples.")
    parameters: dict[
        str,
        Annotated[Parameter, BeforeValidator(_parameter, json_schema_input_type=Parameter | Value)],
    ] = _key("Known constants, or expressions of each other.", {})
    inputs: Names = _key("Measured or commanded signals, held between samples.", [])
    schedule: dict[str, list[Value]] = _key("Scheduling signals and their [low, high].", {})
    signals: dict[str, Signal] = _key("How inputs, scheduling signals and outputs are read.", {})
    unknowns: dict[str, Unknown] = _key("Uncertain, slowly moving parameters.", {})
    disturbances: Annotated[
        dict[str, Disturbance],
        BeforeValidator(_keyed, json_schema_input_type=dict[str, Disturbance | None] | Names),
    ] = _key("Unknown inputs that are not faults.", {})
    let: dict[str, Value] = _key("Named subexpressions.", {})
    model: Equations | Dae | StateSpace | Transfer | Regression | Static = Field(
        discriminator="kind", description="The plant."
    )
    noise: Noises = _key("What is random or bounded in the plant.", Noises())
    faults: Annotated[
        dict[str, Fault],
        BeforeValidator(_keyed, json_schema_input_type=dict[str, Fault | None] | Names),
    ] = _key("Symbols that are zero when the plant is healthy.", {})
    detector: Detector = _key("The method and its settings.", Detector())
    scenarios: dict[str, Scenario] = _key("Simulations, for studies and generated tests.", {})
