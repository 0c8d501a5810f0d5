"""A folder stands for the specs in it."""

import os
from pathlib import Path
from typing import TypeVar

from fdigen.errors import SpecError

SPEC_SUFFIXES = (".yaml", ".yml")

T = TypeVar("T")


def expand(source: T) -> list[T] | list[Path]:
    if not isinstance(source, str | os.PathLike) or not os.path.isdir(source):
        return [source]
    files = sorted(Path(source).iterdir())
    specs = [p for p in files if p.suffix.lower() in SPEC_SUFFIXES and not p.name.startswith(".")]
    if not specs:
        raise SpecError(f"{source}: the folder holds no .yaml file")
    return specs
