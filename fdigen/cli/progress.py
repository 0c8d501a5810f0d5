"""Shows how far long work has come, on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

# Seconds before a terminal gets a bar, and between the lines that a log gets instead.
BAR_AFTER = 1.0
LINE_EVERY = 15.0


@contextlib.contextmanager
def progress(what: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share that is done. Short work shows nothing."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(what.replace("[", r"\["), total=1.0)
    since = time.monotonic()

    def update(share: float) -> None:
        nonlocal since
        waited = time.monotonic() - since
        if console.is_terminal:
            bar.update(task, completed=share)
            if waited > BAR_AFTER and share < 1:
                bar.start()
        elif waited > LINE_EVERY and share < 1:
            print(f"{what}: {share:.0%}", file=sys.stderr, flush=True)
            since = time.monotonic()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
