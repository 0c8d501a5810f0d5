"""`python -m benchmarks.mutation [MODULE...]`: how many seeded errors the generated tests catch."""

import argparse
import contextlib
import os
import signal
import tempfile
from collections import Counter
from collections.abc import Callable

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import fdigen
from benchmarks.mutation.edits import edits
from benchmarks.mutation.trials import differ, results, trials
from fdigen.design.derive import derive
from fdigen.emit.module import emit_module
from fdigen.emit.suite.test_file import emit_tests
from tests.c import native
from tests.emit.generated import run_all
from tests.kalman import lag
from tests.support import example

MODULES = {
    "glr": example("gas_pipeline", window=24, threshold_from=None) | {"scenarios": {}},
    "whitening": example("armax_chain", confirm=2),
    "kitanidis": example("unknown_load"),
    "tracking": example("drifting_actuator"),
    "uio": example("vehicle_physical"),
    "suio": example("reactor"),
    "set_membership": example("sewer"),
    "parity": example("yuan"),
    "track": lag.spec(["weak", "bias_a", "bias_b"], window=12, after_alarm="track", confirm=2),
    "failures": lag.spec(window=12, slow={"stride": 2, "stiffness": 0.3}),
}
# An edit can make a loop endless.
CPU_SECONDS = 20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", metavar="MODULE", help=", ".join(MODULES))
    parser.add_argument("--edits", type=int, default=100, help="for each module")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.modules) - set(MODULES):
        parser.error(f"no such module: {', '.join(unknown)}")
    # An edit may leave a variable unused, or a comparison always true.
    native.STRICT[:] = ["-std=c99", "-w"]
    print("| Module | Edits | Change a result | Caught | Share |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["FDIGEN_CACHE_DIR"] = folder
        for name in options.modules or MODULES:
            count = mutate(name, options.edits, options.seed)
            changing = count["caught"] + count["missed"]
            row = (name, count.total() - count["invalid"], changing, count["caught"])
            print(
                "|",
                *(f"{cell} |" for cell in row),
                f"{count['caught'] / changing:.0%} |",
                flush=True,
            )


def mutate(name: str, count: int, seed: int) -> Counter[str]:
    design = derive(fdigen.load(MODULES[name]))
    text, data, tests = emit_module(design), trials(design), native.native_text(emit_tests(design))
    original = native.native_text(text, "-O0")
    expected = list(results(original, data))
    run_all(tests, original)

    outcomes: Counter[str] = Counter()
    for edit in edits(text, count, seed):

        def judge(report: Callable[[str], object], edited: str = edit.applied(text)) -> None:
            module = native.native_text(edited, "-O0")
            module.Detector()
            # From here on, a crash or an endless loop is a changed result, and then a failed test.
            with contextlib.suppress(Exception):
                report("untested")
                if not differ(expected, results(module, data)):
                    report("harmless")
                    return
            test(report, module)

        def test(report: Callable[[str], object], module=None, edit=edit) -> None:
            report("caught")
            if passes(tests, module or native.native_text(edit.applied(text), "-O0")):
                report("missed")

        outcome = apart(judge)
        outcome = apart(test) if outcome == "untested" else outcome
        outcomes[outcome] += 1
        if outcome == "missed":
            print(f"<!-- {name}, missed: {edit} -->", flush=True)
    return outcomes


def passes(tests, module) -> bool:
    try:
        run_all(tests, module)
    except Exception:
        return False
    return True


def apart(work: Callable[[Callable[[str], object]], None]) -> str:
    """The last thing that `work` reports, from a process of its own that may crash."""
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, CPU_SECONDS)
            with np.errstate(all="ignore"):
                work(lambda word: os.write(writer, f"{word}\n".encode()))
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader) as pipe:
        words = pipe.read().split()
    os.waitpid(child, 0)
    return words[-1] if words else "invalid"


main()
