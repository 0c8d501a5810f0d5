"""Times contenders side by side, so that their ratio does not depend on the machine's mood."""

import time
from collections.abc import Callable, Mapping

# A function to time, and how many samples one call of it handles.
Contender = tuple[Callable[[], object], int]


def seconds_per_sample(contenders: Mapping[str, Contender], rounds: int = 7) -> dict[str, float]:
    """Each contender's best round. They take turns, after one call that compiles and warms up."""
    best = dict.fromkeys(contenders, float("inf"))
    for turn in range(rounds + 1):
        for name, (function, samples) in contenders.items():
            start = time.perf_counter()
            function()
            if turn:
                best[name] = min(best[name], (time.perf_counter() - start) / samples)
    return best
