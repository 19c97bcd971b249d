from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from simstudy import InputError

RECORD = 80


def transport(size, version, **columns):
    rows = np.arange(size)
    frame = pd.DataFrame({**columns, "x": 1.5 * rows, "ref": rows % 2})
    pyreadstat.write_xport(frame, "data.xpt", file_format_version=version)
    return Path("data.xpt").read_bytes()


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("name", ["a", "abc", "a" * 64, "a" * 150])
def test_a_whole_file_is_read_with_any_padding(read, version, name):
    for size in range(20, 25):
        transport(size, version, name=name)
        assert read("data.xpt").used == size


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("records", [1, 2, 3])
def test_a_cut_within_a_row_is_refused(read, version, records):
    Path("cut.xpt").write_bytes(transport(33, version, name="abc")[: -records * RECORD])
    with pytest.raises(InputError, match="cut short, within a row"):
        read("cut.xpt")


def test_version_8_shows_a_cut_between_rows(read):
    Path("cut.xpt").write_bytes(transport(40, 8)[:-RECORD])
    with pytest.raises(InputError, match="cut short, with 35 of its 40 rows"):
        read("cut.xpt")


@pytest.mark.parametrize("version", [5, 8])
def test_a_second_data_set_is_not_taken_for_rows(read, version):
    content = transport(40, version)
    Path("two.xpt").write_bytes(content + content[3 * RECORD :])
    with pytest.raises(InputError, match="2 data sets"):
        read("two.xpt", reference="ref>0")
