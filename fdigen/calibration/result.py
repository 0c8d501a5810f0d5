"""What a calibration found."""

from dataclasses import asdict, dataclass, field
from typing import Any

from fdigen.design.base import Design
from fdigen.evaluation.log_result import LogEvaluation
from fdigen.monitoring.tables import json_ready
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

# Less than this is the scatter of a fit to part of the data.
WORSE = 1.02


@dataclass(frozen=True)
class Fitted:
    """A parameter or a level. For a level that varies with the signals, the factor on it.

    `error` is the standard error: infinite if the data do not determine it, None for a number
    that the largest errors or a sensor's steps set. With `upper`, the level is too small to be
    measured, and is at most that.
    """

    name: str
    before: float
    after: float
    error: float | None
    is_factor: bool = False
    upper: float | None = None
    remark: str = ""


@dataclass(frozen=True)
class Stretch:
    """Samples that disagree with the rest, from `start` to before `end` of recording number `log`.

    `kind` is 'frozen', 'offset', 'noise', 'glitch' or 'gap', for what follows one. What `recurs`
    is taken for the model's error, and is never left out.
    """

    recording: str
    log: int
    signal: str
    start: int
    end: int
    # Those of the signal that were new, and tested.
    readings: int
    kind: str
    left_out: bool
    recurs: bool = False
    # Whether the model lost the plant here, so that a new filter starts after it.
    restarts: bool = False
    first_time: float | str | None = None
    last_time: float | str | None = None


@dataclass(frozen=True)
class Residual:
    """One output's whitened innovation. A right model gives 0, 1, 0, 3 and 1."""

    output: str
    samples: int
    mean: float
    variance: float
    # The strongest autocorrelation, and its lag.
    correlation: float
    lag: int
    kurtosis: float
    # The share of samples past three deviations: 0.0027 for a Gaussian.
    tail_share: float
    # The variance of averages over `block` samples, as a multiple of that of white noise.
    block_variance: float
    block: int


@dataclass(frozen=True)
class Validation:
    """How the written detector fared on the samples that `how` names."""

    how: str
    samples: int
    threshold: float
    # The rate asked for, and the threshold that would give it if the model held exactly.
    false_alarm_rate: float
    model_threshold: float
    peak: float
    peak_recording: str
    peak_sample: int
    # Events at `threshold`, with any glitches left in.
    events: int
    # False events per sample are under this, with 95% confidence.
    supported_rate: float
    # With each of the parts that `held_out` names tested against limits from the others.
    held_out: str = ""
    held_out_events: int = 0
    held_out_alarm_share: float = 0.0


@dataclass(frozen=True)
class TriedChange:
    """A change to the new spec, for which all was fitted and set again."""

    change: str
    # By fault: the smallest size as a multiple of the present one, and the share named rightly.
    size_ratios: dict[str, float]
    named: dict[str, float]
    held_out_events: int
    helps: bool


@dataclass(frozen=True)
class Simulated:
    """By output, the root mean square error of runs of `horizon` samples, on left-out data.

    `criterion` is what the parameters minimise: 'likelihood' or 'simulation'.
    """

    criterion: str
    horizon: int
    given: dict[str, float]
    fitted: dict[str, float]
    # Fitted over given: the geometric mean over the outputs.
    ratio: float
    # The parameters that a model which is not exact has led far from the spec's values.
    strayed: tuple[str, ...]
    # Whether the errors are of one fit to all assets, which then each got values of their own.
    pooled: bool = False

    @property
    def is_worse(self) -> bool:
        return self.ratio > WORSE and not self.pooled


@dataclass(frozen=True)
class Trace:
    """A recording as the written detector saw it, for plots. NaN where nothing was tested."""

    recording: str
    statistic: Floats
    whitened: Floats
    outliers: tuple[int, ...] = ()


@dataclass(frozen=True)
class Calibration:
    """`text` is the new spec, and `on_logs` what it does on the recordings.

    `changes` are the settings that were written into it, beside its numbers. `assets` has each
    one's own values of the tunable parameters, if those were asked for.
    """

    text: str = field(repr=False)
    design: Design = field(repr=False)
    on_logs: LogEvaluation
    simulated: Simulated | None
    changes: tuple[str, ...]
    assets: dict[str, dict[str, float]]
    fitted: tuple[Fitted, ...]
    validation: Validation
    residuals: tuple[Residual, ...]
    advice: tuple[str, ...]
    traces: tuple[Trace, ...] = field(repr=False)
    stretches: tuple[Stretch, ...] = ()
    tried: tuple[TriedChange, ...] = ()
    # What the residual shows of the model.
    findings: tuple[str, ...] = ()

    @property
    def left_out(self) -> int:
        """The samples that the limits do not cover. The detector must get past glitches itself."""
        return sum(s.end - s.start for s in self.stretches if s.left_out and s.kind != "glitch")

    @property
    def left_out_share(self) -> float:
        return self.left_out / sum(len(trace.statistic) for trace in self.traces)

    @property
    def spec(self) -> Spec:
        return self.design.spec

    @property
    def sizes(self) -> dict[str, float]:
        """By fault, the detectable size. A set-based method's is the one that it guarantees."""
        if self.design.probe is None:
            return dict(self.design.sizes)
        return {fault.fault: abs(fault.size) for fault in self.on_logs.faults}

    def as_data(self) -> dict[str, Any]:
        """For JSON, with None for what is not finite."""
        recordings = [
            {"name": t.recording, "samples": len(t.statistic), "outliers": list(t.outliers)}
            for t in self.traces
        ]
        within = self.on_logs.within if self.design.probe else self.design.event_window
        return json_ready({
            "name": self.design.spec.name,
            "method": self.design.spec.detector.method,
            "verdict": self.on_logs.as_data(),
            "simulation": self.simulated and asdict(self.simulated),
            "changes": list(self.changes),
            "recordings": recordings,
            "stretches": [asdict(stretch) for stretch in self.stretches],
            "left_out_share": self.left_out_share,
            "fitted": [asdict(entry) for entry in self.fitted],
            "assets": self.assets,
            "threshold": self.validation.threshold,
            "validation": asdict(self.validation),
            "residuals": [asdict(residual) for residual in self.residuals],
            "detectable_sizes": self.sizes,
            "detectable_within": within,
            "advice": list(self.advice),
            "tried": [asdict(change) for change in self.tried],
            "findings": list(self.findings),
            "warnings": list(self.design.warnings),
        })  # fmt: skip
