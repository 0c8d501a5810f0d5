"""The driver: spec, model, design, emit, and then files or an imported module."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType

from fdigen.design.base import Design
from fdigen.design.derive import derive
from fdigen.emit.c import archive
from fdigen.emit.c.sufficiency import check_single
from fdigen.emit.files.outputs import Content, complaint_of, file_names, is_fresh, write
from fdigen.emit.files.targets import emit_files
from fdigen.emit.module import emit_module
from fdigen.emit.native import import_quickly
from fdigen.emit.precision import DOUBLE, SINGLE, check_precision
from fdigen.errors import DesignWarning
from fdigen.host.importing import import_text
from fdigen.spec.folders import SPEC_SUFFIXES, expand
from fdigen.spec.load import Source, load
from fdigen.spec.types import Spec

__all__ = ["SPEC_SUFFIXES", "build", "compile", "load"]

# Each spec, with the names of its files.
Plan = list[tuple[Spec, list[str]]]


def build(
    source: Source,
    out: str | os.PathLike[str] = "generated",
    targets: str | Sequence[str] = "numba",
    precision: str = DOUBLE,
) -> list[Path]:
    """Writes the files of a spec, or of a folder of them, for "numba", "c" or "fmu".

    The target "c" also has the `precision` "single".
    """
    planned = plan(expand(source), [targets] if isinstance(targets, str) else targets, precision)
    warn = partial(warnings.warn, category=DesignWarning, stacklevel=4)
    contents, _ = generate(planned, Path(out), partial(_design, callers=3), precision, warn)
    write(contents)
    return list(contents)


def compile(source: Source) -> ModuleType:
    """The detector's module, imported, without any file to keep."""
    return compile_design(_design(source))


def compile_design(design: Design) -> ModuleType:
    return import_text(design.spec.name, emit_module(design))


def compile_quickly(design: Design) -> ModuleType:
    """For a study in this process, which would wait longer for Numba than it runs."""
    return import_quickly(design.spec.name, emit_module(design))


def plan(sources: Iterable[Source], targets: Sequence[str], precision: str = DOUBLE) -> Plan:
    planned = [(spec, file_names(spec, targets)) for spec in map(load, sources)]
    check_precision(precision, targets, [spec for spec, _ in planned])
    owners: dict[str, str] = {}
    for spec, names in planned:
        for name in names:
            # Some file systems do not tell case apart.
            if name.lower() in owners:
                raise (spec.place / "name").error(
                    f"{owners[name.lower()]} writes {name} too. Give each spec a name of its own"
                )
            owners[name.lower()] = spec.place.file
    return planned


def generate(
    planned: Plan,
    folder: Path,
    designed: Callable[[Spec], Design],
    precision: str,
    warn: Callable[[str], None],
) -> tuple[dict[Path, Content], list[Design]]:
    if any(name.endswith(".fmu") for _, names in planned for name in names):
        archive.compiler()  # its absence is told before the wait for the designs
    contents: dict[Path, Content] = {}
    designs = []
    for spec, names in planned:
        design = designed(spec)
        # This note stays out of the files, which must not depend on the machine's compiler.
        checked = [check_single(design, warn)] if precision == SINGLE else []
        designs.append(replace(design, notes=(*design.notes, *checked)))
        files = emit_files(design, names, precision)
        contents |= {folder / name: text for name, text in files.items()}
    return contents, designs


def check(
    planned: Plan, folder: Path, designed: Callable[[Spec], Design], precision: str = DOUBLE
) -> list[str]:
    """What is wrong with the files on disk, a sentence each.

    A design is derived only for files that are there, and whose stamps cannot vouch for them.
    """
    complaints = []
    for spec, names in planned:
        doubtful = [name for name in names if not is_fresh(folder / name, spec, precision)]
        there = [name for name in doubtful if os.path.exists(folder / name)]
        fresh = emit_files(designed(spec), there, precision) if there else {}
        for name in doubtful:
            if reason := complaint_of(folder / name, fresh.get(name, "")):
                complaints.append(f"{folder / name} {reason}")
    return complaints


def _design(source: Source, callers: int = 2) -> Design:
    """A warning points at the line that is so many calls above."""
    design = derive(load(source))
    for finding in design.warnings:
        warnings.warn(finding, DesignWarning, stacklevel=callers + 1)
    return design
