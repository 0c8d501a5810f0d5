"""The contents of each target's files."""

from collections.abc import Callable, Iterable
from functools import cache
from pathlib import PurePath

from fdigen.design.base import Design
from fdigen.emit.c.detector import Detector
from fdigen.emit.c.fmu import fmu_texts
from fdigen.emit.c.self_test import self_test
from fdigen.emit.files.outputs import Content
from fdigen.emit.files.stamp import stamped
from fdigen.emit.module import emit_module
from fdigen.emit.precision import DOUBLE
from fdigen.emit.suite.test_file import emit_tests


def emit_files(design: Design, names: Iterable[str], precision: str = DOUBLE) -> dict[str, Content]:
    """Only those that are asked for: a test's reference values can take long."""
    spec, n = design.spec, design.spec.name
    python = cache(lambda: emit_module(design, precision))
    detector = cache(lambda: Detector(spec, python(), precision))
    emitters: dict[str, Callable[[], str]] = {
        f"{n}.py": python,
        f"test_{n}.py": lambda: emit_tests(design),
        f"{n}.h": lambda: detector().header(),
        f"{n}.c": lambda: detector().source(),
        f"test_{n}.c": lambda: self_test(design, detector()),
    }

    @cache
    def text(name: str) -> str:
        return stamped(emitters[name](), spec, PurePath(name).suffix, precision)

    def fmu() -> dict[str, str]:
        interface, description = fmu_texts(detector())
        return {
            "modelDescription.xml": description,
            f"sources/{n}.h": text(f"{n}.h"),
            f"sources/{n}.c": text(f"{n}.c"),
            f"sources/{n}_fmu.c": stamped(interface, spec, ".c"),
        }

    return {name: text(name) if name in emitters else fmu() for name in names}
