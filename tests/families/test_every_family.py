"""What must hold whatever the family."""

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pyspam import SpamError, load, screen_and_clean, spam
from pyspam._model.families import FAMILIES
from tests.direct import natural_basis
from tests.families.helpers import CASES, formula, responses, score

NOT_SUMS_OVER_ROWS = ["cox", "multinomial"]
TRUE_TERMS = {"s(x0)", "s(x1)", "x2"}


def test_the_cases_hold_every_family():
    assert FAMILIES.keys() <= CASES.keys()


@pytest.mark.filterwarnings("ignore:The response is overdispersed")
@pytest.mark.parametrize(("n", "p"), [(300, 5), (1200, 25)], ids=["on the Gram matrix", "on rows"])
@pytest.mark.parametrize("case", CASES)
def test_every_step_meets_the_optimality_conditions(case, n, p):
    """A term's projection of the score is λ·f/‖f‖, or no longer than λ if f is zero."""
    frame = responses(n, p)
    right = " + ".join(f"s(x{j}, df=4)" for j in range(p))
    grid = {"n_lam": 8, "lam_min_ratio": 0.05, "tol": 1e-5}
    fit = spam(formula(case, right), frame, weights="w", **grid, **CASES[case][1])
    root = np.sqrt(frame.w.values / frame.w.sum())[:, None]
    bases = [np.c_[np.ones(n), natural_basis(frame[f"x{j}"], 4)] for j in range(p)]
    bases = [np.linalg.qr(root * basis)[0] for basis in bases]
    for step in fit.path.index:
        at = fit.at(step)
        eta = at.predict(type="link").to_numpy()
        gradient = score(case, frame, eta, fit.theta) / frame.w.sum() / root
        curves = at.predict(type="terms")
        for j, basis in enumerate(bases):
            products = basis.T @ gradient
            if f"s(x{j})" in at.selected:
                coef = basis.T @ (root * curves[f"s(x{j})"].to_numpy().reshape(n, -1))
                assert np.linalg.norm(products / at.lam - coef / np.linalg.norm(coef)) < 1e-4
            else:
                assert np.linalg.norm(products) < at.lam * (1 + 1e-4)
    assert len(at.selected) > 3


@pytest.mark.parametrize("case", list(FAMILIES)[3:])
def test_a_whole_analysis_finds_the_terms_and_survives_saving(case, tmp_path):
    frame = responses(700)
    options = CASES[case][1]
    fit = spam(formula(case), frame, select="cv", folds=3, n_lam=12, **options)
    assert set(fit.selected) >= TRUE_TERMS
    relaxed = spam(formula(case), frame, select="ebic", relax=True, n_lam=12, **options)
    assert relaxed.deviance == pytest.approx(relaxed.refit().deviance, rel=0.02)
    cleaned = screen_and_clean(formula(case), frame, select="bic", **options)
    assert {"x2"} <= set(cleaned.selected) <= TRUE_TERMS

    for each, interval in ((fit, None), (cleaned, "confidence")):
        each.save(tmp_path / "fit.json")
        loaded = load(tmp_path / "fit.json")
        assert str(loaded.summary()) == str(each.summary())
        for kind in ("response", "terms"):
            expected = each.predict(frame, kind, interval=interval)
            assert_allclose(loaded.predict(frame, kind, interval=interval), expected)
    assert len(cleaned.plot().axes) == len(cleaned.selected)
    assert len(fit.plot_diagnostics().axes) >= 3


@pytest.mark.parametrize("case", ["quasibinomial", "negbin", "gamma-inverse", "tweedie"])
def test_dask_equals_memory(case):
    frame = responses()
    options = {"n_lam": 3, "lam_min_ratio": 0.2, **CASES[case][1]}
    text = formula(case, "s(x0, df=3) + x2")
    lazy = spam(text, dd.from_pandas(frame, npartitions=2), **options)
    fit = spam(text, frame, **options)
    assert_frame_equal(lazy.path, fit.path, rtol=1e-4)
    assert lazy.dispersion == pytest.approx(fit.dispersion, rel=1e-4)


@pytest.mark.parametrize("case", ["quasipoisson", "negbin", "gamma", "tweedie", "binomial-probit"])
def test_a_kernel_smoother_is_near_a_spline(case):
    frame = responses(600)
    right = "s(x0, df=6, bs='{0}') + s(x1, df=4, bs='{0}') + x2"
    fits = [
        spam(formula(case, right.format(bs)), frame, lam=0.02, **CASES[case][1])
        for bs in ("cr", "ll")
    ]
    spline, kernel = (fit.predict(type="link") for fit in fits)
    assert np.std(kernel - spline) < 0.2 * np.std(spline)


@pytest.mark.parametrize("case", NOT_SUMS_OVER_ROWS)
def test_dask_and_kernel_smoothers_are_refused_by_name(case):
    frame = responses()
    with pytest.raises(SpamError, match=f"family='{case}' is not supported on a Dask frame"):
        spam(formula(case), dd.from_pandas(frame, npartitions=2), family=case)
    with pytest.raises(SpamError, match=f"bs='ll', which is not supported for family='{case}'"):
        spam(formula(case, "s(x0, bs='ll')"), frame, family=case)
