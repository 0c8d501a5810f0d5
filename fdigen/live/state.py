"""The file from which a monitor carries on."""

import json
import os
from pathlib import Path
from typing import Any

from fdigen.host.files import remove_leftovers, replacing
from fdigen.live.links import LiveError

FORMAT = 1


def read_state(path: Path) -> dict[str, Any] | None:
    """None if there is none yet."""
    try:
        if not path.exists() or (path.is_file() and not path.stat().st_size):
            return None
        state = json.loads(path.read_bytes()) if path.is_file() else None
    except OSError as error:
        raise LiveError(f"{path}: cannot read: {error.strerror}") from None
    except (ValueError, RecursionError):
        state = None
    if not isinstance(state, dict) or "watch" not in state:
        raise unusable(path, "this is no state of 'fdigen watch', or a damaged one")
    if state["watch"] != FORMAT:
        raise unusable(path, "a newer fdigen wrote this state")
    remove_leftovers(path)
    return state


def write_state(path: Path, state: dict[str, Any]) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(json.dumps({"watch": FORMAT} | state))
        # Or a power cut could leave the new name with no contents.
        file.flush()
        os.fsync(file.fileno())


def unusable(path: Path, cause: object) -> LiveError:
    return LiveError(
        f"{path}: {cause}. It is left alone: to start afresh, delete it or name another"
    )
