"""Writes files so that a failure, or a kill, leaves the earlier ones whole."""

import contextlib
import os
import shutil
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from fdigen.errors import OutputError

LEFTOVER_AGE = 60.0  # seconds


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file beside `path`, with its suffix, which takes its place if all goes well."""
    target = path.resolve()
    temporary = _temporary(target, uuid.uuid4().hex[:8])
    try:
        if target.is_dir():
            raise OutputError(f"{path}: cannot write a file here: it is a folder")
        if target.exists() and not target.is_file():
            yield path  # a device or a pipe, which must not be replaced
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"{path}: cannot write: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def remove_leftovers(path: Path) -> None:
    """Those of a killed process. A live one replaces its own within moments."""
    for leftover in path.parent.glob(_temporary(path, "[0-9a-f]" * 8).name):
        with contextlib.suppress(OSError):
            if time.time() - leftover.stat().st_mtime > LEFTOVER_AGE:
                leftover.unlink()


def _temporary(path: Path, mark: str) -> Path:
    return path.with_name(f".{path.stem[:40]}.{mark}.tmp{path.suffix}")


def write_all(texts: Mapping[Path, str]) -> None:
    """Writes every text in full before any file is replaced."""
    with contextlib.ExitStack() as stack:
        for path, text in texts.items():
            stack.enter_context(replacing(path)).write_bytes(text.encode())
