"""Generated files on disk: their names, writing them, and judging those that are there.

It imports neither SymPy nor SciPy, so that checking an unchanged spec is quick.
"""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fdigen.emit.c import archive
from fdigen.emit.files import renewals
from fdigen.emit.files.stamp import Words, code_of, complaint, is_current, is_generated, skim
from fdigen.errors import OutputError, suggestion
from fdigen.host.files import remove_leftovers, replacing, write_all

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
    """A file that would change only in its stamp is left alone, and its folder's list says so."""
    lists = {path.with_name(renewals.FILE_NAME) for path in contents}
    found = {path: _read(path) for path in (*contents, *lists)}
    for path, old in found.items():
        if old is not None and not _is_ours(path, old):
            raise OutputError(
                f"{path}: fdigen did not write this file, and leaves it alone. Move it, or choose "
                "another 'name' or output folder"
            )
    changed, kept = {}, {}
    for path, content in contents.items():
        old = found[path] or b""
        new = content.encode() if isinstance(content, str) else archive.packed(path, content)
        if _code(path, old) != _code(path, new):
            changed[path] = new
        elif (texts := _stamped_texts(path, old)) != (fresh := _stamped_texts(path, new)):
            kept[path] = renewals.renewal(texts, fresh)
    # Every file is written in full before any is replaced.
    with contextlib.ExitStack() as stack:
        for path, data in changed.items():
            stack.enter_context(replacing(path)).write_bytes(data)
    for path in lists:
        _update_list(path, {file: kept.get(file) for file in contents})
    for path in found:
        remove_leftovers(path)
    # Python takes a file of the same size, written within the same second, for unchanged.
    for path in (path for path in changed if path.suffix == ".py"):
        for compiled in path.parent.glob(f"__pycache__/{path.stem}.*"):
            with contextlib.suppress(OSError):
                compiled.unlink()


def _update_list(path: Path, built: Mapping[Path, str | None]) -> None:
    """Keeps the lines of other specs and targets. An empty list is no file."""
    old = _decoded(_read(path) or b"")
    files = {path.with_name(name): line for name, line in renewals.parsed(old).items()} | {**built}
    lines = {
        file.name: line
        for file, line in files.items()
        if line and file.parent == path.parent and file.exists()
    }
    if not lines:
        with contextlib.suppress(OSError):
            path.unlink()
    elif (new := renewals.listed(lines)) != old:
        write_all({path: new})


def vouched_for(specs: Iterable[Path], targets: Sequence[str], folder: Path, precision: str) -> int:
    """How many files the specs have, if the stamps show them all to be fresh. Otherwise 0."""
    seen: list[str] = []
    for words in map(skim, specs):
        names = file_names(words, targets) if words else []
        if not words or not all(is_fresh(folder / name, words, precision) for name in names):
            return 0
        seen += [name.lower() for name in names]
    return len(seen) if len(set(seen)) == len(seen) else 0


def is_fresh(path: Path, spec: Words, precision: str) -> bool:
    """By its stamp. If it is not, `complaint_of` must decide."""
    texts = _renewed_texts(path, _read(path) or b"")
    return bool(texts) and all(is_current(text, spec, precision) for text in texts.values())


def complaint_of(path: Path, fresh: Content) -> str | None:
    """Why the file on disk cannot stand for the fresh one, or None if it can."""
    found = _read(path)
    if found is None:
        return "is missing"
    if not (old := _renewed_texts(path, found)):
        return "was edited" if _is_ours(path, found) else "was not written by fdigen"
    new = {path.name: fresh} if isinstance(fresh, str) else fresh
    if not old.keys() <= new.keys():
        return "is stale: it holds other files"
    return next(filter(None, (complaint(old[name], new[name]) for name in old)), None)


def _is_ours(path: Path, found: bytes) -> bool:
    return archive.is_ours(found) if path.suffix == ".fmu" else is_generated(_decoded(found))


def _stamped_texts(path: Path, found: bytes) -> dict[str, str]:
    return archive.sources(found) if path.suffix == ".fmu" else {path.name: _decoded(found)}


def _renewed_texts(path: Path, found: bytes) -> renewals.Texts:
    lines = renewals.parsed(_decoded(_read(path.with_name(renewals.FILE_NAME)) or b""))
    return renewals.renewed(_stamped_texts(path, found), lines.get(path.name, ""))


def _code(path: Path, found: bytes) -> dict[str, bytes | str]:
    """All that the file holds but its stamps, with an FMU's description and binary."""
    others = archive.sealed_members(found) if path.suffix == ".fmu" else {}
    return others | {name: code_of(text) for name, text in _stamped_texts(path, found).items()}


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
