"""Writes files so that a failure, or a kill, leaves the earlier ones whole."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from fdigen.errors import OutputError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file beside `path`, with its suffix, which takes its place if all goes well."""
    target = path.resolve()
    temporary = target.with_name(f".{target.stem[:40]}.{uuid.uuid4().hex[:8]}.tmp{target.suffix}")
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


def write_all(texts: Mapping[Path, str]) -> None:
    """Writes every text in full before any file is replaced."""
    with contextlib.ExitStack() as stack:
        for path, text in texts.items():
            stack.enter_context(replacing(path)).write_bytes(text.encode())
