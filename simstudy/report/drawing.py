"""What all figures share: their style, simple grids of panels, and saving."""

import base64
import io
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..support.files import write_whole
from ..support.messages import printable

PAGE_WIDTH = 7.0
"""In inches. No figure is wider, and at that size no text is below 7 points."""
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
    """A figure with its file's name, less the suffix, and its caption."""

    name: str
    caption: str
    figure: Figure


class Picture(NamedTuple):
    """A saved figure, as a page embeds it."""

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


def save_drawings(drawings: Iterable[Drawing], folder: Path) -> list[Picture]:
    """Write each figure as PNG and PDF, one at a time."""
    pictures = []
    with house_style():
        for name, caption, figure in drawings:
            png, pdf = io.BytesIO(), io.BytesIO()
            figure.savefig(png, format="png", dpi=180, pil_kwargs={"compress_level": 3})
            figure.set_layout_engine("none")  # it is laid out now
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            write_whole(folder / f"{name}.png", png.getvalue())
            write_whole(folder / f"{name}.pdf", pdf.getvalue())
            data = base64.b64encode(png.getvalue()).decode()
            pictures.append(Picture(name, caption, data, round(figure.get_figwidth() * 125)))
    return pictures
