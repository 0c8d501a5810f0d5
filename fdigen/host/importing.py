"""Imports generated text as a module, from a per-user cache so that it compiles only once."""

import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
from pathlib import Path
from types import ModuleType

from fdigen.errors import OutputError
from fdigen.host.files import write_all

_LOCK = threading.Lock()


def import_text(name: str, text: str) -> ModuleType:
    """The same text gives the same module, in this process and, for pickles, by name in others."""
    unique = f"{name}_{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    with _LOCK:
        if unique not in sys.modules:
            found = importlib.util.spec_from_file_location(unique, _stored(unique, text))
            assert found is not None and found.loader is not None
            sys.modules[unique] = importlib.util.module_from_spec(found)
            try:
                found.loader.exec_module(sys.modules[unique])
            except BaseException:
                del sys.modules[unique]
                raise
        return sys.modules[unique]


def _stored(name: str, text: str) -> Path:
    try:
        path = cache_folder() / name / f"{name}.py"
        if not path.is_file() or path.read_bytes() != text.encode():
            write_all({path: text})
    except (OSError, RuntimeError, OutputError):
        path = Path(tempfile.mkdtemp(prefix="fdigen-")) / f"{name}.py"
        atexit.register(shutil.rmtree, path.parent, ignore_errors=True)
        write_all({path: text})
    return path


def cache_folder() -> Path:
    if chosen := os.environ.get("FDIGEN_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fdigen"
