import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyspam import SpamError, anova, load, spam

REFERENCE = Path(__file__).parents[1] / "reference"
FRAME = pd.read_csv(REFERENCE / "families.csv").assign(id=lambda rows: rows.index % 40)
EXPECTED = json.loads((REFERENCE / "sandwich.json").read_text())
CLUSTERED = {"cov_type": "cluster", "groups": "id"}


def notes_of(fit):
    return " ".join(fit.summary().notes)


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: str(list(case["options"].values())))
def test_errors_and_wald_tests_equal_those_of_statsmodels(case):
    formula = f"{case['response']} ~ s(a, bs='poly', df=3) + b + g"
    fit = spam(formula, FRAME, lam=0, tol=1e-9, weights="w", **case["options"])
    for options in ({"cov_type": "HC1"}, CLUSTERED):
        robust, expected = fit.refit(**options), case[options["cov_type"]]
        found = np.column_stack([robust.bse, robust.pvalues, robust.conf_int()])[1:]
        assert_allclose(found, expected["coefficients"], rtol=2e-4, atol=1e-7)
        tests = [*robust.terms["p_value"], robust.terms["curve_p_value"].iloc[0]]
        assert_allclose(tests, expected["tests"], rtol=1e-3)
        band = robust.predict(FRAME[:2], "link", interval="confidence")
        assert_allclose(band["se"], expected["link_se"], rtol=1e-4)


def test_groups_may_be_given_in_any_way_and_follow_the_fitted_rows():
    frame = FRAME.assign(b=FRAME.b.mask(FRAME.index < 5), w=1.0 * (FRAME.id > 0))[::-1]
    expected = spam("amount ~ b", frame.dropna().query("w > 0"), lam=0).refit(**CLUSTERED).bse
    fit = spam("amount ~ b", frame, lam=0, weights="w")
    for groups in ("id", frame.id, frame.id.astype(str).tolist(), frame.dropna().id):
        assert_allclose(fit.refit(cov_type="cluster", groups=groups).bse, expected)
    renamed = frame.rename(columns={"id": "unit"})
    assert_allclose(fit.refit(renamed, cov_type="cluster", groups="unit").bse, expected)
    for term in ("id", "C(id)", "log(id + 1)"):
        fit = spam(f"amount ~ b + {term}", frame, lam=0.1, weights="w", penalty={term: 99})
        assert_allclose(fit.refit(**CLUSTERED).bse, expected)
        assert_allclose(fit.refit(frame, **CLUSTERED).bse, expected)


def test_a_saved_model_keeps_its_sandwich(tmp_path):
    fit = spam("amount ~ s(a) + b", FRAME, lam=0).refit(cov_type="cluster", groups=FRAME.id % 8)
    fit.save(tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    assert "sandwich (8 clusters)" in str(loaded.summary())
    assert str(loaded.summary()) == str(fit.summary())
    assert loaded.conf_int().equals(fit.conf_int())
    with pytest.raises(SpamError, match="Wald"):
        anova(spam("amount ~ b", FRAME, lam=0), loaded)


def test_terms_that_rest_on_few_clusters_are_named():
    frame = FRAME.assign(treated=FRAME.id < 2)
    assert "Too few" not in notes_of(spam("amount ~ a + b", frame, lam=0).refit(**CLUSTERED))
    notes = notes_of(spam("amount ~ a + treated", frame, lam=0).refit(**CLUSTERED))
    assert "Too few of the 40 clusters bear on treated for" in notes
    fixed = spam("amount ~ a + C(id)", frame, lam=0).refit(**CLUSTERED)
    assert fixed.terms["p_value"].isna().tolist() == [False, True]
    assert "no test of C(id)" in notes_of(fixed) and "Collinear" not in notes_of(fixed)


def test_a_sandwich_needs_no_note_on_overdispersion():
    fit = spam("count ~ a + b", FRAME, family="poisson", lam=0)
    assert "overdispersed" in notes_of(fit.refit())
    assert "overdispersed" not in notes_of(fit.refit(cov_type="HC1"))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("amount ~ a", {"cov_type": "HC3"}, "'HC1'"),
        ("amount ~ a", {"groups": "id"}, "only with cov_type='cluster'"),
        ("amount ~ a", {"cov_type": "cluster"}, "needs groups="),
        ("amount ~ a", CLUSTERED | {"groups": "di"}, "'di' is no column"),
        ("amount ~ a", CLUSTERED | {"groups": ["id", "g"]}, "two ways"),
        ("amount ~ a", CLUSTERED | {"groups": FRAME.id[::-1]}, "index of groups"),
        ("amount ~ a", CLUSTERED | {"groups": 0 * FRAME.id}, "one cluster"),
        ("amount ~ a", CLUSTERED | {"groups": FRAME.id.replace(7, np.nan)}, "no label for row 7"),
        ("amount ~ s(a, bs='ps')", CLUSTERED, r"not supported for s\(a"),
        ("g ~ a", CLUSTERED, "family='multinomial'"),
    ],
)
def test_a_sandwich_that_cannot_be_had_is_refused(formula, options, message):
    fit = spam(formula, FRAME, lam=0, family="multinomial" if formula[0] == "g" else "gaussian")
    with pytest.raises(SpamError, match=message):
        fit.refit(**options)
