"""Files as laboratories write them give the right AUC, or a refusal that names the remedy."""

import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from helpers import DATA, command, warned

from simstudy import DataWarning, InputError, Sample, analyse

FILES = DATA / "faults" / "files"
PERFECT = ["--pi0", "1", "--pi1", "1", "--method", "NP", "--resamples", "20", "--format", "csv"]
COLUMNS = ["--marker", "x", "--reference", "ref"]
CLEAN = pd.read_csv(FILES / "blank_column.tsv", sep="\t")[["x", "ref"]]
AUC = pytest.approx(0.775, abs=5e-4)


def auc_in(text):
    return pd.read_csv(io.StringIO(text)).set_index("estimand").loc["auc", "estimate"]


@pytest.fixture
def auc(cli):
    return lambda *words: auc_in(cli("fit", words[0], *COLUMNS, *PERFECT, *words[1:]).out)


@pytest.fixture
def said(cli):
    return lambda file, *words, status=0: (
        cli("fit", file, *COLUMNS, *PERFECT, *words, status=status).err
    )


def run(data, **options):
    return analyse(data, **{"marker": "x", "reference": "ref", "pi0": 1, "pi1": 1} | options)


def rewritten(name, old, new):
    Path("changed").write_text((FILES / name).read_text().replace(old, new))
    return "changed"


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("spaces_in_ids.tsv", "", 0.775),
        ("blank_column.tsv", "", 0.775),
        ("unheaded_last.tsv", "--row-names no", 0.775),
        ("write_table.csv", "", 0.775),
        ("thousands.tsv", "--decimal ,", 0.775),
        ("nondetect.csv", "", 0.784),
        ("equivocal.csv", "--missing ref=2", 0.872),
        ("code_in_rating.csv", "--missing -999", 0.860),
        ("two_codes.csv", "--missing 998 --missing 999", 0.775),
        ("units_row.csv", "", 0.775),
        ("dash_level.csv", "", 0.775),
        ("dash_level.csv", "--positive +ve --negative -ve", 0.775),
        ("titres.csv", "", 0.761),
    ],
)
def test_the_auc(auc, name, options, expected):
    assert auc(FILES / name, *options.split()) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "options", "status", "advice"),
    [
        ("unheaded_last.tsv", "", 2, "--row-names no"),
        ("thousands.tsv", "", 2, "--decimal"),
        ("equivocal.csv", "", 2, "--missing ref="),
        ("equivocal.csv", "--missing 2", 0, "--missing ref=2"),
        ("code_in_rating.csv", "", 0, "--missing=-999"),
        ("two_codes.csv", "", 0, "--missing=998 --missing=999"),
        ("units_row.csv", "", 0, "row of units"),
        ("skewed_zeros.csv", "--method EM", 0, "Use RankEM"),
    ],
)
def test_the_advice(said, name, options, status, advice):
    assert advice in " ".join(said(FILES / name, *options.split(), status=status).split())


def test_a_row_of_units_with_columns_by_number(cli):
    out, _ = cli("fit", FILES / "units_row.csv", "--marker", 1, "--reference", 2, *PERFECT)
    assert auc_in(out) == AUC


@pytest.mark.parametrize("word", ["ND", "BLQ", "< LOD", "Undetermined", "not detected"])
def test_words_for_a_non_detect(auc, word):
    assert auc(rewritten("nondetect.csv", "<LOD", word)) == pytest.approx(0.784, abs=5e-4)


def test_an_unknown_word_is_not_advised_away(auc, said):
    file = rewritten("nondetect.csv", "<LOD", "Spur")
    assert "--below" in said(file, status=2)
    assert auc(file, "--below", "Spur") == pytest.approx(0.784, abs=5e-4)
    assert auc(file, "--above", "Spur") < 0.5


def test_a_limit_is_not_the_code_that_it_resembles(read):
    top = CLEAN["x"] > CLEAN["x"].quantile(0.8)
    limited = CLEAN.assign(x=CLEAN["x"].astype(str).mask(top, ">999"))
    assert read(limited, missing=999).auc == read(CLEAN.assign(x=CLEAN["x"].mask(top, 1e6))).auc


@pytest.mark.parametrize(
    "columns",
    [
        *({"ref": np.take(x, CLEAN["ref"])} for x in (("-", "+"), ("neg", "pos"), ("n", "Y"))),
        {"x": [f"{x} %" for x in CLEAN["x"]]},
    ],
)
def test_short_levels_and_per_cent_signs_need_no_option(read, columns):
    assert read(CLEAN.assign(**columns)).auc == AUC


@pytest.mark.parametrize("name", ["a.csv.gz", "a.parquet", "a.dta", "a.dta.gz"])
def test_other_formats_whatever_their_names(auc, name):
    writers = {"csv": CLEAN.to_csv, "parquet": CLEAN.to_parquet, "dta": CLEAN.to_stata}
    writers[name.split(".")[1]](name)
    assert auc(Path(name).rename("data")) == AUC


@pytest.mark.slow
def test_standard_input():
    done = command("fit", "-", *COLUMNS, *PERFECT, input=CLEAN.to_csv(index=False))
    assert auc_in(done.stdout) == AUC


def test_the_size_limit_applies_after_unpacking(said):
    Path("a.gz").write_bytes(gzip.compress(b"x,ref\n" + b"1,0\n2,1\n" * 200_000))
    pd.concat([CLEAN] * 10_000).to_parquet("a.parquet")
    for name in ("a.gz", "a.parquet"):
        assert Path(name).stat().st_size < 1e6
        assert "--max-mb" in said(name, "--max-mb", 1, status=2)


def workbook(formula):
    with xlsxwriter.Workbook("a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["raw", "x", "ref"])
        for row, (x, ref) in enumerate(CLEAN.to_numpy().tolist(), 1):
            sheet.write_row(row, 0, [x, f"=A{row + 1}/2" if formula else x, ref])
    return "a.xlsx"


def test_formulas_that_were_never_worked_out(auc, said):
    assert auc(workbook(formula=False)) == AUC
    assert "formula with no saved value" in said(workbook(formula=True), status=2)


def test_damaged_files_are_refused(said):
    with zipfile.ZipFile(workbook(False)) as whole, zipfile.ZipFile("cut.xlsx", "w") as cut:
        for name in whole.namelist():
            cut.writestr(name, whole.read(name)[: 900 if "sheet1" in name else None])
    assert "cut.xlsx" in said("cut.xlsx", status=2)
    for name, write in {
        "a.gz": CLEAN.to_csv,
        "a.pq": CLEAN.to_parquet,
        "a.dta": CLEAN.to_stata,
    }.items():
        write(name)
        Path(name).write_bytes(Path(name).read_bytes()[:-90])
        assert name in said(name, status=2)


def test_weights_give_the_expanded_files_results():
    counts = pd.DataFrame(
        {
            "x": [1, 2, 3, 4, 5] * 2,
            "ref": [0] * 5 + [1] * 5,
            "k": [33, 6, 6, 11, 0, 3, 2, 2, 11, 33],
        }
    )
    options = {"pi0": 0.95, "pi1": 0.9, "resamples": 30, "at_specificity": 0.8}
    expanded = run(counts.loc[counts.index.repeat(counts["k"])].reset_index(), **options)
    pd.testing.assert_frame_equal(run(counts, weights="k", **options).estimates, expanded.estimates)


@pytest.mark.parametrize("weight", [-1, 0.5, "many", 1e15])
def test_weights_must_be_counts(weight):
    with pytest.raises(
        InputError, match=r"Row 0 of k .* number of subjects|k adds up to more than"
    ):
        run(CLEAN.assign(k=[weight] + [1] * (len(CLEAN) - 1)), weights="k")


def test_a_table_of_counts_without_weights_is_doubted():
    counts = pd.DataFrame({"x": [1, 2, 3, 4, 5] * 2, "ref": [0] * 5 + [1] * 5})
    assert warned(run(counts, resamples=20), "--weights")


def test_series_with_different_indexes_are_doubted():
    with pytest.warns(DataWarning, match="index"):
        Sample(CLEAN["x"], CLEAN["ref"].iloc[::-1], 1, 1)


def test_other_frames_and_columns(read):
    assert read(pl.DataFrame(CLEAN.to_dict("list"))).auc == AUC
    grades = pd.qcut(CLEAN["x"], 3, labels=["mild", "bad", "awful"])
    assert read(CLEAN.assign(x=grades)).auc == read(CLEAN.assign(x=grades.cat.codes)).auc
    with pytest.raises(InputError, match="name"):
        run(CLEAN, marker=CLEAN["x"])
