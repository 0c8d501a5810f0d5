"""Matplotlib, set up for pages: no window, no global state, and users' text kept as text."""

import contextlib
import hashlib
import io
import re
import warnings
from collections.abc import Iterator

import matplotlib.style
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from fdigen.report.page import Plot

WIDTH = 10.0
# Okabe and Ito's colours, which colour-blind readers can tell apart. Their green is left out, since
# it would read as health.
COLOURS = ("#0072b2", "#d55e00", "#332288", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31")
INK, RED, GREY = "#34495e", "#c1121f", "#7d8894"
# For stretches that were not tested, that lie outside what was seen, and whose name was taken back.
PALE, SAND, MAUVE = "#aab4be", "#d9b44a", "#b39ddb"
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fdigen",
    "text.parse_math": False,
    "path.simplify": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlepad": 3,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.handlelength": 1.2,
    "legend.labelspacing": 0.2,
    "lines.linewidth": 0.9,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser sets the text, with fonts that Matplotlib may lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(text: str) -> str:
    return text if len(text) <= 22 else f"{text[:12]}…{text[-9:]}"


def image(figure: Figure, kind: str) -> bytes:
    """A 'png' or an 'svg', with no date in it."""
    out = io.BytesIO()
    blank = dict.fromkeys(("Date", "Creator", "Format", "Type") if kind == "svg" else ("Software",))
    figure.savefig(out, format=kind, dpi=110, metadata=blank)
    if kind != "svg":
        return out.getvalue()

    def shortened(path: re.Match[bytes]) -> bytes:
        return re.sub(rb"\s*([MLQCz])\s*", rb"\1", re.sub(rb"(\.\d\d)\d+", rb"\1", path[0]))

    return re.sub(rb'(?<=<path d=")[^"]*', shortened, out.getvalue())


def inline(figure: Figure, caption: str) -> Plot:
    """Matplotlib has escaped the figure's text."""
    svg = image(figure, "svg").decode()
    svg = re.sub(r'(?<=<g) id="\w+(?:\.\w+)*_\d+"', "", svg[svg.index("<svg") + len("<svg") :])
    # A page's figures share one space of ids.
    prefix = hashlib.sha256(svg.encode()).hexdigest()[:6]
    svg = re.sub(r'(id="|href="#|url\(#)(?=[mp][0-9a-f]{10}\b)', rf"\1f{prefix}", svg)
    return Plot(Markup(f'<svg role="img" aria-label="{escape(caption)}"{svg}'), caption)
