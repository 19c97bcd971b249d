"""A program that was written against a release keeps working."""

import json

import numpy as np
import pandas as pd
import pytest
import surface
from helpers import DATA

RECORDS = {x: json.loads((DATA / x / "record.json").read_text()) for x in surface.RELEASES}
STUDIES = [(name, line) for name, lines in surface.RELEASES.items() for line in lines.studies]
FITS = [(name, line) for name, lines in surface.RELEASES.items() for line in lines.fits]
each_record = pytest.mark.parametrize("record", RECORDS.values(), ids=list(RECORDS))
pytestmark = pytest.mark.filterwarnings("ignore")


def require_kept(found, recorded):
    """Every recorded column stands where it stood, with every value that it had."""
    assert list(found)[: len(recorded)] == list(recorded)
    old = pd.DataFrame(recorded)
    new = pd.DataFrame(found)[old.columns].head(len(old)).where(old.notna(), old)
    pd.testing.assert_frame_equal(new, old, rtol=1e-6, atol=1e-8, check_dtype=False)


def without_cutoffs(columns):
    return surface.columns(pd.DataFrame(columns).query("estimand != 'cutoff'"))


def without_corrected(columns, line):
    """Blank the figures of `fit` that were wrong, and keep their rows."""
    rows = pd.DataFrame(columns)
    rows.loc[rows["method"] == "verified", "estimate":] = None
    is_held = rows["estimand"].str.fullmatch(r"(lr_\w+|ppv|npv)(@s.*)?")  # the printed cutoff's
    rows.loc[is_held, "se":"upper"] = None
    if any(word in line for word in ("--cohort", "--gold", "/")):  # now by ranks alone
        rows.loc[
            rows["method"].isin(["EM", "NP"]) & (rows["marker"] != "difference"), "p_value"
        ] = None
    return surface.columns(rows)


@each_record
def test_names_keep_their_arguments_and_new_ones_are_optional(record):
    found, recorded = surface.signatures(), record["signatures"]
    assert recorded["bases"].items() <= found["bases"].items()
    for name, old in recorded["parameters"].items():
        new = found["parameters"][name]
        if name == "analyse":  # its marker has become optional, which breaks no call
            old = [[*x[:2], "None"] if x[0] == "marker" else x for x in old]
        positional = [parameter for parameter in old if "POSITIONAL" in parameter[1]]
        assert new[: len(positional)] == positional, name
        assert [parameter for parameter in old if parameter not in new] == [], name
        assert all(parameter in old or parameter[2] is not None for parameter in new), name


@each_record
def test_fits_give_the_same_numbers(record):
    found = surface.fits()
    require_kept(found["sensitivity"], record["fits"]["sensitivity"])
    for name in record["fits"].keys() - {"sensitivity"}:
        np.testing.assert_allclose(found[name], record["fits"][name], 1e-6, 1e-9, err_msg=name)


@each_record
def test_flags_and_keys_remain(record):
    flags = surface.flags()
    for command, recorded in record["flags"].items():
        assert set(recorded) <= set(flags[command])
    assert set(record["keys"]) <= set(surface.keys())


@pytest.mark.slow_but(
    "table1",
    "table2",
    "mine.py:Empirical",
    "validation=80",
    "own.py:Rough",
    "methods.em.EM",
)
@pytest.mark.parametrize(("release", "line"), STUDIES)
def test_studies_give_the_same_files(release, line, monkeypatch):
    monkeypatch.syspath_prepend(surface.bring_code(DATA / release))
    found = surface.study(line)
    for name, recorded in RECORDS[release][line].items():
        if "scenario=rounded" in line and "estimand" in recorded:  # it has no one true cutoff
            found[name], recorded = without_cutoffs(found[name]), without_cutoffs(recorded)
        if release == "release-1":  # its tests are corrected in groups this small
            tested = {"p_value", "rejection", "rejection_mcse"} & recorded.keys()
            recorded = recorded | {column: found[name][column] for column in tested}
        require_kept(found[name], recorded)


@pytest.mark.parametrize(("release", "line"), FITS)
def test_analyses_give_the_same_rows(release, line):
    surface.bring_code(DATA / release)
    found, recorded = surface.analysis(surface.RELEASES[release].file, line), RECORDS[release][line]
    if "--s 0.1" in line:  # so few cases lie beyond that rate that its tests are corrected
        recorded["csv"]["p_value"] = found["csv"]["p_value"][: len(recorded["csv"]["marker"])]
    require_kept(found["csv"], without_corrected(recorded["csv"], line))
    assert set(recorded["json"]) <= set(found["json"])
    assert found["rows"] == recorded["rows"]
