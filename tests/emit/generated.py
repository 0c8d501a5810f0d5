"""The NumPy verdicts, and a module's generated tests, in this process."""

import inspect

import numpy as np

from fdigen.emit.suite.test_file import emit_tests
from fdigen.reference.verdicts import verdicts

VERDICT_TESTS = ("test_statistic_sizes_and_details", "test_verdicts", "test_events")


def reference(design, rows):
    """The statistic and the details as NumPy gives them: arrays, with NaN before the start."""
    found = list(verdicts(design, rows))
    details = {
        name: np.array([v.details.get(name, np.full(np.shape(last), np.nan)) for v in found])
        for name, last in found[-1].details.items()
    }
    return {"statistic": np.array([verdict.statistic for verdict in found]), **details}


def generated_tests(design):
    """The test file's names."""
    tests = {}
    exec(emit_tests(design), tests)
    return tests


def check_verdicts(design, module, tests=None):
    tests = tests or generated_tests(design)
    for test in VERDICT_TESTS:
        for name, recording in tests["RECORDINGS"].items():
            print(test, name)
            tests[test](module, recording)
    tests["test_survives_a_wild_reading"](module)


def run_all(tests, module):
    """Runs a test file that was imported as `tests` in its own order, the quick tests first."""
    for name, test in vars(tests).items():
        if name.startswith("test_"):
            cases = [(case,) for mark in getattr(test, "pytestmark", ()) for case in mark.args[1]]
            if "recording" in inspect.signature(test).parameters:
                cases = [(recording,) for recording in tests.RECORDINGS.values()]
            for case in cases or [()]:
                test(module, *case)
