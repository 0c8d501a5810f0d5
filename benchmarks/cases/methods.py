"""Every example's time per sample, and whether its window loop was vectorised."""

import re

from benchmarks.examples import SPECS, prepared
from benchmarks.result import Figure
from benchmarks.timing import seconds_per_sample
from fdigen.design.derive import derive
from fdigen.emit.module import emit_module
from fdigen.spec.load import load

SAMPLES = 10_000
# Double-precision arithmetic on whole vectors, and on one number, for x86 and for Arm.
_PACKED = re.compile(r"\bv?(fn?m(add|sub)\d+|mul|div)pd\b|\bf(mla|mls|mul|div)\s+v\d+\.2d")
_SCALAR = re.compile(r"\bv?(fn?m(add|sub)\d+|mul|div)sd\b|\bf(madd|msub|mul|div)\s+d\d+")


def measure() -> list[Figure]:
    figures = []
    for path in sorted(SPECS.glob("*.yaml")):
        module, rows = prepared(path, SAMPLES)
        contender = (lambda module=module, rows=rows: module.Detector().run(rows), SAMPLES)
        time = seconds_per_sample({"run": contender}, rounds=25)["run"]
        method = load(path).detector.method
        figures.append(Figure(f"{path.stem}: run", time * 1e9, "ns per sample", detail=method))
    return [*figures, *(_vectorised(name) for name in ("gas_pipeline", "tclab", "unstable_loop"))]


def _vectorised(name: str) -> Figure:
    # Code that was loaded from the cache has no assembly to show.
    module = {"__name__": "uncached"}
    exec(emit_module(derive(load(SPECS / f"{name}.yaml"))), module)
    module["Detector"]()
    loop = module.get("_advance_settled", module["_advance_lanes"])
    assembly = loop.inspect_asm(loop.signatures[0])
    packed, scalar = (len(pattern.findall(assembly)) for pattern in (_PACKED, _SCALAR))
    share, detail = 100 * packed / (packed + scalar), f"{packed} packed, {scalar} scalar"
    return Figure(f"{name}: window arithmetic in SIMD", share, "%", "at least", 90, detail)
