"""What a calibration found."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from fdigen.design.base import Design
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec


@dataclass(frozen=True)
class Fitted:
    """A parameter or a level. For a level that varies with the signals, the factor on it.

    `error` is the standard error: infinite if the data do not determine it, None for a bound
    that comes from the largest errors. With `upper`, the level is too small to be measured, and
    is at most that.
    """

    name: str
    before: float
    after: float
    error: float | None
    is_factor: bool = False
    upper: float | None = None
    remark: str = ""


@dataclass(frozen=True)
class Residual:
    """One output's whitened innovation on left-out data. A right model gives 0, 1, 0, 3 and 1."""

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
    """How the detector fared on samples that its fit had not seen."""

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


@dataclass(frozen=True)
class Trace:
    """A recording as the left-out detectors saw it, for plots. NaN where nothing was tested."""

    recording: str
    statistic: Floats
    whitened: Floats
    outliers: tuple[int, ...] = ()


@dataclass(frozen=True)
class Calibration:
    """`text` is the new spec, `design` its detector, and `sizes` the detectable fault sizes."""

    text: str = field(repr=False)
    design: Design = field(repr=False)
    fitted: tuple[Fitted, ...]
    validation: Validation
    residuals: tuple[Residual, ...]
    advice: tuple[str, ...]
    traces: tuple[Trace, ...] = field(repr=False)

    @property
    def spec(self) -> Spec:
        return self.design.spec

    @property
    def sizes(self) -> dict[str, float]:
        return dict(self.design.sizes)

    def as_data(self) -> dict[str, Any]:
        """For JSON, with None for what is not finite."""
        recordings = [
            {"name": t.recording, "samples": len(t.statistic), "outliers": list(t.outliers)}
            for t in self.traces
        ]
        return _finite({
            "name": self.design.spec.name,
            "method": self.design.spec.detector.method,
            "recordings": recordings,
            "fitted": [asdict(entry) for entry in self.fitted],
            "threshold": self.validation.threshold,
            "validation": asdict(self.validation),
            "residuals": [asdict(residual) for residual in self.residuals],
            "detectable_sizes": self.sizes,
            "detectable_within": self.design.event_window,
            "advice": list(self.advice),
            "warnings": list(self.design.warnings),
        })  # fmt: skip


def _finite(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_finite(item) for item in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
