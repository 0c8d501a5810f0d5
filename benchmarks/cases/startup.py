"""How long each example takes to build, to compile, and to load from Numba's cache."""

from benchmarks.cold import cold_start
from benchmarks.examples import SPECS
from benchmarks.result import Figure


def measure() -> list[Figure]:
    starts = {path.stem: cold_start(path) for path in sorted(SPECS.glob("*.yaml"))}
    figures = []
    for field, what, target in (
        ("build", "to build", 10),
        ("compile", "to import and compile", 10),
        ("cached", "to import and step, cached", 1),
        ("cached_process", "to do that as a whole process", None),
    ):
        seconds = {name: getattr(start, field) for name, start in starts.items()}
        ranked = sorted(seconds, key=lambda name: -seconds[name])
        detail = ", ".join(f"{name} {seconds[name]:.2g}" for name in (*ranked[:3], ranked[-1]))
        figure = Figure(f"Slowest example {what}", seconds[ranked[0]], "s", detail=detail)
        figures.append(figure._replace(goal="at most", target=target) if target else figure)
    return figures
