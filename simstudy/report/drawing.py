"""What all figures share: their style, simple grids of panels, and saving."""

import base64
import io
import math
import os
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from fontTools import subset

from ..config.allocation import default_jobs
from ..store.derived import FIGURES
from ..support.messages import printable
from ..support.processes import in_forks


@contextmanager
def _whatever_the_backend() -> Iterator[None]:
    """Import Matplotlib, even if MPLBACKEND names one that is not installed. Files need none."""
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        yield
    finally:
        if backend:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            mpl.rcParams["backend"] = backend


with _whatever_the_backend():
    import matplotlib as mpl
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PAGE_WIDTH = 7.0
"""In inches. No figure is wider, and at that size no text is below 7 points."""
_MOST_JOBS = 4  # since a report often runs on a login node
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "ytick.major.pad": 2,
    "legend.handlelength": 2.8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.0,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a $ in a user's name stays a $
    "text.usetex": False,
}


class Drawing(NamedTuple):
    """A figure's file name, less the suffix, its caption, and the function that draws it."""

    name: str
    caption: str
    draw: Callable[[], Figure]


class Picture(NamedTuple):
    """A figure, as a page embeds it."""

    name: str
    caption: str
    data: str
    width: int


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save figures within this."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def folded(text: str, width: int = 32, lines: int = 4) -> str:
    """Break a panel's title, between its parameters where possible."""
    kept = printable(text).replace(" = ", "\u00a0=\u00a0")
    return textwrap.fill(kept, width, max_lines=lines, placeholder="...")


def panels(
    count: int, columns: int, width: float = 2.5, height: float = 2.2, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels of this size in inches, in reading order."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure((min(columns * width, PAGE_WIDTH), rows * height + 0.7), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def add_legend(figure: Figure, columns: int = 5) -> None:
    """Put one legend above the panels, with each label once."""
    found = {
        str(artist.get_label()): artist
        for axes in figure.axes
        for artist in axes.lines
        if not str(artist.get_label()).startswith("_child") and artist.get_label() != "_nolegend_"
    }
    if not found:
        return
    names = [f" {printable(label)}" for label in found]  # a leading _ would hide a name
    figure.legend(found.values(), names, loc="outside upper center", ncols=min(len(found), columns))


@contextmanager
def _without_font_layout() -> Iterator[None]:
    """Embed no rules for placing glyphs. A PDF has no use for them, and they are slow to cut down.

    Matplotlib passes no such option to fontTools, so this changes its private default for a while.
    A release that keeps no such list is only slower.
    """
    default = getattr(subset.Options, "_drop_tables_default", None)
    dropped = default if isinstance(default, list) else []
    before = list(dropped)
    dropped += ["GDEF", "GPOS", "GSUB", "MATH"]
    try:
        yield
    finally:
        dropped[:] = before


def _render(drawing: Drawing) -> tuple[bytes, bytes, float]:
    """Return a figure as PNG and as PDF, and its width in inches."""
    with house_style():
        figure, png, pdf = drawing.draw(), io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=180, pil_kwargs={"compress_level": 3})
        figure.set_layout_engine("none")  # it is laid out now
        with _without_font_layout():
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue(), figure.get_figwidth()


def render_drawings(drawings: Iterable[Drawing]) -> tuple[list[Picture], dict[str, bytes]]:
    """Return the figures for a page, and their PNG and PDF files. A few cores share the drawing."""
    drawings, pictures, files = list(drawings), [], {}
    tasks = [partial(_render, drawing) for drawing in drawings]
    rendered = in_forks(tasks, min(default_jobs(), _MOST_JOBS))
    for (name, caption, _), (png, pdf, inches) in zip(drawings, rendered, strict=True):
        files[f"{FIGURES}/{name}.png"], files[f"{FIGURES}/{name}.pdf"] = png, pdf
        pictures.append(Picture(name, caption, base64.b64encode(png).decode(), round(inches * 125)))
    return pictures, files
