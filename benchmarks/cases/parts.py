"""How time and memory grow with the number of a plant's independent parts."""

from benchmarks.examples import prepared
from benchmarks.result import Figure
from benchmarks.timing import seconds_per_sample
from tests.kalman import bearings

FEW, MANY, SAMPLES = 2, 16, 20_000


def measure() -> list[Figure]:
    cases = [("window", False), ("window", True), ("recursive", False)]
    return [figure for search, linear in cases for figure in _growth(search, linear)]


def _growth(search: str, linear: bool) -> list[Figure]:
    built = {n: prepared(bearings.spec(n, linear, search=search), SAMPLES) for n in (FEW, MANY)}
    times = seconds_per_sample(
        {
            str(n): (lambda module=module, rows=rows: module.Detector().run(rows), SAMPLES)
            for n, (module, rows) in built.items()
        }
    )
    few, many = (times[str(n)] * 1e9 for n in built)
    small, large = (8 * module._SIZE for module, _ in built.values())
    what = f"{MANY} {'linear ' * linear}bearings against {FEW}, search: {search}"
    return [
        Figure(f"{what}: time", many / few, "x", "at most", 10, f"{many:,.0f} and {few:,.0f} ns"),
        Figure(f"{what}: memory", large / small, "x", "at most", 10, f"{large:,} and {small:,} B"),
    ]
