"""Imports the libraries that few users need."""

from importlib import import_module
from typing import Any

from fdigen.errors import FdigenError


class MissingExtra(FdigenError):
    """An optional dependency is not installed."""


def optional(module: str, extra: str, need: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        # Double quotes suit every shell.
        raise MissingExtra(
            f'{need} needs a library that is missing ({error}): pip install "fdigen[{extra}]"'
        ) from None
