"""Generated files on disk: their names, writing them, and judging those that are there.

It imports neither SymPy nor SciPy, so that checking an unchanged spec is quick.
"""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fdigen.emit.c import archive
from fdigen.emit.files.stamp import Words, complaint, is_current, is_generated, skim
from fdigen.errors import OutputError, suggestion
from fdigen.host.files import remove_leftovers, replacing

# A text, or the texts in an FMU by their paths.
Content = str | dict[str, str]

_FILES = {
    "numba": ("{}.py", "test_{}.py"),
    "c": ("{}.h", "{}.c", "test_{}.c"),
    "fmu": ("{}.fmu",),
}


def file_names(spec: Words, targets: Iterable[str]) -> list[str]:
    names = []
    for target in dict.fromkeys(targets):
        if target not in _FILES:
            raise OutputError(f"{target!r} is no target. {suggestion(str(target), _FILES)}")
        names += [pattern.format(spec.name) for pattern in _FILES[target]]
    return names


def write(contents: Mapping[Path, Content]) -> None:
    found = {path: _read(path) for path in contents}
    for path, old in found.items():
        if old is not None and not _is_ours(path, old):
            raise OutputError(
                f"{path}: fdigen did not write this file, and leaves it alone. Move it, or choose "
                "another 'name' or output folder"
            )
    changed = {}
    for path, content in contents.items():
        old = found[path] or b""
        if not isinstance(content, str):
            if (packed := archive.packed(path, content)) != old:
                changed[path] = packed
        elif content != _decoded(old):
            changed[path] = content.encode()
    # Every file is written in full before any is replaced.
    with contextlib.ExitStack() as stack:
        for path, data in changed.items():
            stack.enter_context(replacing(path)).write_bytes(data)
    for path in contents:
        remove_leftovers(path)
    # Python takes a file of the same size, written within the same second, for unchanged.
    for path in (path for path in changed if path.suffix == ".py"):
        for compiled in path.parent.glob(f"__pycache__/{path.stem}.*"):
            with contextlib.suppress(OSError):
                compiled.unlink()


def vouched_for(specs: Iterable[Path], targets: Sequence[str], folder: Path) -> int:
    """How many files the specs have, if the stamps show them all to be fresh. Otherwise 0."""
    seen: list[str] = []
    for words in map(skim, specs):
        names = file_names(words, targets) if words else []
        if not words or not all(is_fresh(folder / name, words) for name in names):
            return 0
        seen += [name.lower() for name in names]
    return len(seen) if len(set(seen)) == len(seen) else 0


def is_fresh(path: Path, spec: Words) -> bool:
    """By its stamp. If it is not, `complaint_of` must decide."""
    texts = _stamped_texts(path, _read(path) or b"")
    return bool(texts) and all(is_current(text, spec) for text in texts.values())


def complaint_of(path: Path, fresh: Content) -> str | None:
    """Why the file on disk cannot stand for the fresh one, or None if it can."""
    found = _read(path)
    if found is None:
        return "is missing"
    if not (old := _stamped_texts(path, found)):
        return "was edited" if _is_ours(path, found) else "was not written by fdigen"
    new = {path.name: fresh} if isinstance(fresh, str) else fresh
    if not old.keys() <= new.keys():
        return "is stale: it holds other files"
    return next(filter(None, (complaint(old[name], new[name]) for name in old)), None)


def _is_ours(path: Path, found: bytes) -> bool:
    return archive.is_ours(found) if path.suffix == ".fmu" else is_generated(_decoded(found))


def _stamped_texts(path: Path, found: bytes) -> dict[str, str]:
    return archive.sources(found) if path.suffix == ".fmu" else {path.name: _decoded(found)}


def _decoded(found: bytes) -> str:
    """A checkout on Windows may have changed the line ends."""
    return found.decode("utf-8-sig", errors="replace").replace("\r\n", "\n").replace("\r", "\n")


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise OutputError(f"{path}: cannot read what is there: {error.strerror}") from None
