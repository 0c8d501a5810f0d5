"""Finds and fills the templates."""

from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from fdigen.emit.python.literals import assignment, literal

PACKAGE = Path(__file__).parent.parent
# Inside the package in a wheel; beside it in a checkout.
TEMPLATES = next(p for p in (PACKAGE / "templates", PACKAGE.parent / "templates") if p.is_dir())


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        autoescape=jinja2.select_autoescape(["html.j2"], default_for_string=False),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["literal"] = literal
    environment.filters["tuple"] = tuple
    environment.globals["assignment"] = assignment
    return environment


def render(template: str, /, **context: Any) -> str:
    return _environment().get_template(template).render(**context)
