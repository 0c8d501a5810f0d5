"""Marks a time axis at round times, worded as a person would."""

import math

from fdigen.records.times import DAY, TimeKind, readable, shown

MOST_TICKS = 7
_STEPS = (
    *(digit * 10.0**power for power in range(-9, 0) for digit in (1, 2, 5)),
    *(unit * count for unit in (1, 60) for count in (1, 2, 5, 10, 15, 30)),
    *(3600 * count for count in (1, 2, 3, 6, 12)),
    *(DAY * digit * 10**power for power in range(7) for digit in (1, 2, 5)),
)
_UNITS = (("d", DAY), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))


def time_ticks(first: float, last: float, kind: TimeKind) -> dict[float, str]:
    """By time in seconds. A date stands under the time of day, where it changes."""
    step = next((step for step in _STEPS if (last - first) / step <= MOST_TICKS), last - first)
    times = [step * n for n in range(math.ceil(first / step - 1e-9), math.floor(last / step) + 1)]
    if kind == "seconds" and max(-first, last) < 100 * step:
        # A fraction of a second suits steps such as 0.2 s.
        name, size = next(unit for unit in _UNITS if step >= unit[1] * (0.1 if unit[1] == 1 else 1))
        return {time: f"{round(time / size, 6):g} {name}" for time in times}
    labels, day = {}, None
    for time in times:
        date, _, clock = (text := readable(shown(round(time, 6), kind))).rpartition(" ")
        if clock == "s":
            labels[time] = text
            continue
        zone = " UTC" * clock.endswith("Z")
        clock = clock.rstrip("Z").removesuffix(":00" * (step >= 60))
        labels[time] = (
            date
            if step >= DAY and date
            else clock + f"\n{date}{zone}" * (date != day and bool(date))
        )
        day = date
    return labels
