import re
import zlib

from fontTools import subset
from matplotlib.figure import Figure

from simstudy.report.drawing import Drawing, save_drawings


def test_a_pdf_embeds_glyphs_without_layout_rules_and_leaves_fonttools_as_it_was(tmp_path):
    figure, before = Figure(), subset.Options().drop_tables
    figure.text(0.5, 0.5, "Efficiency at π0")
    save_drawings([Drawing("words", "", lambda: figure)], tmp_path)
    streams = re.findall(rb"\nstream\n(.*?)endstream", (tmp_path / "words.pdf").read_bytes(), re.S)
    fonts = [data for data in map(zlib.decompress, streams) if b"glyf" in data]
    assert fonts
    assert not any(b"GSUB" in font for font in fonts)
    assert subset.Options().drop_tables == before
