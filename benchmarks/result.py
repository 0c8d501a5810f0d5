"""What a benchmark reports. Each `benchmarks/cases/*.py` has `measure() -> list[Figure]`."""

from typing import Literal, NamedTuple


class Figure(NamedTuple):
    what: str
    value: float
    unit: str
    goal: Literal["at least", "at most"] | None = None
    target: float | None = None
    detail: str = ""

    @property
    def missed(self) -> bool:
        if self.target is None:
            return False
        return self.value < self.target if self.goal == "at least" else self.value > self.target


def speedup(what: str, times: dict[str, float], other: str, target: float | None = None) -> Figure:
    """How many times faster the contender 'fdigen' is than `other`."""
    detail = f"{times['fdigen'] * 1e9:,.0f} against {times[other] * 1e9:,.0f} ns per sample"
    goal: Literal["at least"] | None = "at least" if target else None
    return Figure(
        f"{what} against {other}", times[other] / times["fdigen"], "x", goal, target, detail
    )


def slowdown(what: str, times: dict[str, float], other: str, target: float) -> Figure:
    """How many times as long 'fdigen' takes as `other`."""
    figure = speedup(what, times, other)
    return figure._replace(value=1 / figure.value, unit="x the time", goal="at most", target=target)
