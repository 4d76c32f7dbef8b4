"""Tables, plots and refusals must say what they seem to."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pyspam import SpamError, adaptive_spam, load, spam
from tests.families.helpers import responses

FRAME = responses()


def test_the_limits_after_a_hazard_ratio_are_its_own():
    fit = adaptive_spam("Surv(time, event) ~ x2", FRAME, family="cox")
    summary = fit.summary()
    lines = str(summary).splitlines()
    heading = next(k for k, line in enumerate(lines) if "hazard ratio" in line)
    assert lines[heading].split() == ["estimate", "s.e.", "hazard", "ratio", "2.5%", "97.5%"]
    shown = lines[heading + 1].split()[-3:]
    wanted = np.exp([fit.params["x2"], *fit.conf_int().loc["x2"]])
    assert_allclose(np.array(shown, float), wanted, rtol=1e-3)
    assert " & ".join(shown) in summary.as_latex()
    assert "</td><td>".join(shown) in summary._repr_html_()


def test_a_test_is_shown_with_its_own_df():
    formula = "event ~ label + s(x0, df=3) + s(x0, df=3, by=label)"
    refit = spam(formula, FRAME, family="binomial", lam=0).refit()
    row = refit.terms.loc["s(x0, by=label)"]
    assert (row["df"], row["test_df"]) == (9, 6)
    assert row["p_value"] == pytest.approx(stats.chi2.sf(row["statistic"], 6))
    curve_test = stats.chi2.sf(row["curve_statistic"], row["curve_test_df"])
    assert row["curve_p_value"] == pytest.approx(curve_test)
    text = str(refit.summary())
    assert "test df" in text
    assert text.split("\n  s(x0, by=label)")[1].split()[1] == "6"


def test_early_deaths_do_not_set_the_scale_of_partial_residuals():
    rng = np.random.default_rng(0)
    frame = FRAME.assign(time=rng.exponential(np.exp(-np.sin(2 * FRAME.x0))))
    fit = spam("Surv(time, event) ~ s(x0)", frame, family="cox", lam=0)
    (panel,) = fit.plot(residuals=True, rug=False).axes
    assert np.ptp(panel.get_ylim()) < 5 * np.ptp(fit.curve("s(x0)")["fit"])


def test_what_a_fit_lacks_is_no_attribute(tmp_path):
    fit = spam("amount ~ x0", FRAME)
    fit.save(tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    lacking = {name for name in dir(loaded) if not hasattr(loaded, name)}
    assert lacking == {"bse", "pvalues", "concordance", "fittedvalues", "resid"}
    assert hasattr(fit, "resid") and hasattr(fit.refit(), "bse")
    with pytest.raises(SpamError, match="Call refit"):
        _ = fit.bse


@pytest.mark.parametrize(
    ("left", "family", "last", "words"),
    [
        ("Surv(time, event)", "cox", FRAME.event[:-1].sum(), "row 299.*drop the row of totals"),
        ("event", "binomial", FRAME.event[:-1].sum(), "row 299.*drop the row of totals"),
        ("Surv(time, event)", "cox", 99, "holds 99 in row 299.*Correct it"),
        ("Surv(time, event)", "cox", 2, r"event == 1\) or Surv\(time, event == 2\)"),
        ("Surv(event, time)", "cox", 1, r"write Surv\(time, event\)"),
        ("Surv(time, w)", "cox", 1, "w must be 1 .* has 300 values"),
    ],
)
def test_a_bad_event_gets_advice_that_fits_its_cause(left, family, last, words):
    frame = FRAME.copy()
    frame.loc[299, "event"] = last
    with pytest.raises(SpamError, match=words):
        spam(f"{left} ~ x0", frame, family=family)
