"""The example specs, compiled, with healthy data for them."""

from pathlib import Path
from types import ModuleType
from typing import Any

import fdigen
from fdigen.scalar.matrix import Floats
from fdigen.simulator import Simulator
from fdigen.spec.load import Source
from fdigen.spec.yaml_reader import read_yaml

SPECS = Path(__file__).parent.parent / "specs"


def document(name: str, **detector: Any) -> dict[str, Any]:
    """An example, with other settings of its detector. A threshold takes the rate's place."""
    spec = read_yaml((SPECS / f"{name}.yaml").read_text(encoding="utf-8"), name)[0]
    settings = spec.get("detector", {}) | detector
    if "threshold" in detector:
        settings.pop("false_alarm_rate", None)
        settings.pop("threshold_from", None)
    return {"name": name, **spec, "detector": settings}


def prepared(source: Source, samples: int) -> tuple[ModuleType, Floats]:
    """A string names an example."""
    spec = fdigen.load(SPECS / f"{source}.yaml" if isinstance(source, str) else source)
    healthy = next(name for name, scenario in spec.scenarios.items() if not scenario.faults)
    return fdigen.compile(spec), Simulator(spec, healthy).run(samples=samples)
