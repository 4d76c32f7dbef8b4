import io

import numpy as np
import pandas as pd
import pytest

import pyspam
from pyspam import SpamWarning, spam
from tests.formula.helpers import run


@pytest.fixture
def clean():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(1, 5, 300), "g": list("abc") * 100})
    return frame.assign(m=np.arange(300) % 12 + 1, y=10 + frame.x + rng.normal(size=300))


def notes(formula, frame, **options):
    return " ".join(run(formula, frame, **options)[1].notes)


def test_clean_data_has_no_note(clean):
    assert notes("y ~ s(.)", clean) == ""
    assert notes("medv ~ s(.)", pyspam.datasets.load_boston()) == ""


def test_heavy_tails_are_seldom_noted():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(0.0, 2.0, size=(200, 300)))
    assert sum(bool(notes("y ~ 1", {"y": y}, family="poisson")) for y in counts) <= 2


def test_a_saved_row_index(clean):
    frame = pd.read_csv(io.StringIO(clean.to_csv()))
    assert "s(.) - `Unnamed: 0`" in notes("y ~ s(.)", frame)
    assert notes("y ~ s(.) - `Unnamed: 0`", frame) == ""
    assert "'index' looks like a row number" in notes("y ~ .", clean.reset_index())
    assert notes("y ~ .", clean.rename(columns={"x": "index", "m": "id"})) == ""


@pytest.mark.parametrize("spelling", ["A", "a ", "\xa0a"])
def test_levels_that_differ_by_case_or_spaces(clean, spelling):
    clean.loc[0, "g"] = spelling
    assert repr(spelling) in notes("y ~ g", clean)
    assert notes("y ~ g", clean.assign(g=clean.g.str.lower().str.split().str.join(" "))) == ""


@pytest.mark.parametrize("code", [-999, -99, 9999, 999.9, -9999])
def test_a_code_in_the_response(clean, code):
    clean.loc[:4, "y"] = code
    assert f"y is about {code} carry" in notes("y ~ x", clean)
    assert notes("y ~ x", clean.replace(code, np.nan)) == ""


def test_a_totals_row(clean):
    clean.loc[300] = {**clean.sum(numeric_only=True), "g": "Total"}
    assert "If it is a totals row" in notes("y ~ x", clean)


@pytest.mark.parametrize("form", ["{} months", "{}°C", "¥{}", "EUR {}", "{} km/h", "{}.5 m2"])
def test_numbers_with_units(clean, form):
    frame = clean.assign(m=clean.m.map(form.format))
    assert "pd.to_numeric" in notes("y ~ m", frame)
    assert notes("y ~ C(m)", frame) == ""


@pytest.mark.parametrize("form", ["%Y-%m", "%d-%b-%y", "%b %d, %Y", "%B %Y", "%d/%m/%Y %H:%M"])
def test_dates_as_text(clean, form):
    days = pd.Timestamp("2020") + pd.to_timedelta(31 * clean.m, "D")
    assert "pd.to_datetime" in notes("y ~ m", clean.assign(m=days.dt.strftime(form)))


@pytest.mark.parametrize(
    "levels", ["site1,site2,site3", "1. Single,2. Wed,3. Other", "0-9,10-19,20+"]
)
def test_labels_with_digits_are_not_noted(clean, levels):
    assert notes("y ~ g", clean.assign(g=levels.split(",") * 100)) == ""


def test_most_rows_dropped(clean):
    clean["remark"] = ["checked"] * 20 + [None] * 280
    with pytest.warns(SpamWarning, match=r"Most rows \(280 of 300\).*remark"):
        spam("y ~ s(.)", clean)
    assert spam("y ~ s(.)", clean, na_action="indicator").nobs == 300


@pytest.mark.parametrize(
    ("term", "cure"),
    [
        ("s(m, bs='cc'{})", "period=12"),
        ("ti(m, x, bs='cc'{})", "period=12"),
        ("cc(m, df=5{})", "upper_bound=13"),
    ],
)
def test_a_cycle_that_joins_december_to_january(clean, term, cure):
    note = notes("y ~ " + term.format(""), clean)
    assert "12 and 1 in" in note
    assert cure in note
    assert notes("y ~ " + term.format(f", {cure}"), clean) == ""


def test_a_cycle_of_a_measurement_is_not_noted(clean):
    assert notes("y ~ s(x, bs='cc')", clean) == ""


@pytest.mark.parametrize("by", ["g", "C(m)"])
def test_by_without_its_main_effect(clean, by):
    assert f"Add + {by} to" in notes(f"y ~ s(x, by={by})", clean)
    assert notes(f"y ~ s(x, by={by}) + {by}", clean) == ""
