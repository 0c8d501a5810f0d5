"""The driver: spec, model, design, emit, and then files or an imported module."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType

from fdigen.design.base import Design
from fdigen.design.derive import derive
from fdigen.emit.module import emit_module
from fdigen.emit.stamp import complaint, is_generated, stamped
from fdigen.emit.test_file import emit_tests
from fdigen.errors import DesignWarning, OutputError, SpecError
from fdigen.files import remove_leftovers, write_all
from fdigen.importing import import_text
from fdigen.spec.load import Source, load

__all__ = ["build", "compile", "load"]

SPEC_SUFFIXES = (".yaml", ".yml")


def build(source: Source, out: str | os.PathLike[str] = "generated") -> list[Path]:
    """Writes `<name>.py` and `test_<name>.py` into `out`, for a spec or a folder of them."""
    texts = generate([_design(one) for one in expand(source)], Path(out))
    write(texts)
    return list(texts)


def compile(source: Source) -> ModuleType:
    """The detector's module, imported, without any file to keep."""
    return compile_design(_design(source))


def compile_design(design: Design) -> ModuleType:
    return import_text(design.spec.name, emit_module(design))


def expand(source: Source) -> list[Source]:
    """A folder stands for the YAML files in it."""
    if not isinstance(source, str | os.PathLike) or not os.path.isdir(source):
        return [source]
    files = sorted(Path(source).iterdir())
    specs = [p for p in files if p.suffix.lower() in SPEC_SUFFIXES and not p.name.startswith(".")]
    if not specs:
        raise SpecError(f"{os.fspath(source)}: the folder holds no .yaml file")
    return list(specs)


def generate(designs: Iterable[Design], folder: Path) -> dict[Path, str]:
    texts: dict[Path, str] = {}
    owners: dict[str, str] = {}
    for design in designs:
        spec = design.spec
        for name, emit in ((f"{spec.name}.py", emit_module), (f"test_{spec.name}.py", emit_tests)):
            # Some file systems do not tell case apart.
            if name.lower() in owners:
                raise (spec.place / "name").error(
                    f"{owners[name.lower()]} writes {name} too. Give each spec a name of its own"
                )
            owners[name.lower()] = spec.place.file
            texts[folder / name] = stamped(emit(design), spec)
    return texts


def write(texts: Mapping[Path, str]) -> None:
    found = {path: _read(path) for path in texts}
    for path, text in found.items():
        if text is not None and not is_generated(text):
            raise OutputError(
                f"{path}: fdigen did not write this file, and leaves it alone. Move it, or choose "
                "another 'name' or output folder"
            )
    changed = {path: text for path, text in texts.items() if text != found[path]}
    write_all(changed)
    for path in texts:
        remove_leftovers(path)
    # Python takes a file of the same size, written within the same second, for unchanged.
    for path in changed:
        for compiled in path.parent.glob(f"__pycache__/{path.stem}.*"):
            with contextlib.suppress(OSError):
                compiled.unlink()


def check(texts: Mapping[Path, str]) -> list[str]:
    """What is wrong with the files on disk, a sentence each."""
    complaints = {
        path: "is missing" if (found := _read(path)) is None else complaint(found, text)
        for path, text in texts.items()
    }
    return [f"{path} {reason}" for path, reason in complaints.items() if reason]


def _design(source: Source) -> Design:
    design = derive(load(source))
    for finding in design.warnings:
        warnings.warn(finding, DesignWarning, stacklevel=3)
    return design


def _read(path: Path) -> str | None:
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace")
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise OutputError(f"{path}: cannot read what is there: {error.strerror}") from None
