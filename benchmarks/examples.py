"""The example specs, compiled, with healthy data for them."""

from pathlib import Path
from types import ModuleType

import fdigen
from fdigen.monitoring.simulator import Simulator
from fdigen.scalar.matrix import Floats
from fdigen.spec.load import Source

SPECS = Path(__file__).parent.parent / "specs"


def prepared(source: Source, samples: int) -> tuple[ModuleType, Floats]:
    """A string names an example."""
    spec = fdigen.load(SPECS / f"{source}.yaml" if isinstance(source, str) else source)
    healthy = next(name for name, scenario in spec.scenarios.items() if not scenario.faults)
    return fdigen.compile(spec), Simulator(spec, healthy).run(samples=samples)
