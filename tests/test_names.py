import re
from collections import Counter

from helpers import ROOT


def test_no_two_classes_share_a_name():
    files = [file for package in ("methods", "simstudy") for file in (ROOT / package).rglob("*.py")]
    texts = (file.read_text(encoding="utf-8") for file in files)
    names = Counter(name for text in texts for name in re.findall(r"^class ([A-Z]\w*)", text, re.M))
    assert [name for name, count in names.items() if count > 1] == []
