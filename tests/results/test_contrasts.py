"""Shrunk products of factors, whose coefficients are shown as contrasts with the first level."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyspam import adaptive_spam, spam

FORMULAS = ["t + t:g", "g*h", "t*g*h", "g*h*k", "g + g:h", "h + t:g"]
N = 240


def cells():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": rng.normal(1, 1, N), "g": rng.choice(list("abc"), N)})
    rows["h"] = rng.choice(list("uv"), N)
    rows["k"] = rng.choice(list("pq"), N)
    return rows.assign(noise=rng.normal(size=N))


def column(rows, name):
    """Return the column that a name such as t:g:h[b:v] stands for."""
    term, _, cell = name.rstrip("]").partition("[")
    variables = term.split(":")
    factors = [variable for variable in variables if variable in ("g", "h", "k")]
    is_in_cell = (rows[factors] == cell.split(":")).all(axis=1) if cell else np.ones(N)
    return is_in_cell * (rows.t if "t" in variables else 1.0)


def design(rows, names):
    return np.column_stack([column(rows, name) for name in names])


@cache
def fits(right):
    """Return rows on which every coefficient matters, and their plain and adaptive fits."""
    rows = cells()
    names = spam(f"noise ~ {right}", rows, lam=0).params.index
    coef = np.resize([1.5, -2.0, 2.5, -1.0, 2.0], len(names))
    rows["y"] = design(rows, names) @ coef + rows.noise
    plain = spam(f"y ~ {right}", rows, lam=0).refit()
    return rows, plain, adaptive_spam(f"y ~ {right}", rows, keep=plain.selected)


@pytest.mark.parametrize("right", FORMULAS)
def test_the_coefficients_are_treatment_contrasts(right):
    rows, plain, fit = fits(right)
    assert list(fit.params.index) == list(plain.params.index)
    assert_allclose(design(rows, fit.params.index) @ fit.params, fit.fittedvalues, atol=1e-8)
    assert np.abs((fit.params - plain.params) / plain.bse).max() < 2


@pytest.mark.parametrize("right", FORMULAS[:3])
def test_predictions_do_not_depend_on_the_order_of_the_levels(right):
    rows, plain, fit = fits(right)
    reordered = rows.astype(
        {"g": pd.CategoricalDtype(list("cab")), "h": pd.CategoricalDtype(list("vu"))}
    )
    other = adaptive_spam(f"y ~ {right}", reordered, keep=plain.selected)
    found = fit.predict(rows, interval="confidence")
    assert np.abs((other.fittedvalues - found.fit) / found.se).max() < 0.15


def test_the_coefficients_reproduce_a_product_whose_main_effects_are_not_selected():
    rows = cells()
    rows["y"] = 3 * rows.g.map({"a": 1, "b": -1, "c": 0}) * np.where(rows.h == "v", 1, -1)
    fit = adaptive_spam("y ~ g*h", rows.assign(y=rows.y + rows.noise))
    assert fit.selected == ["g:h"]
    # Terms that are not selected add a little to the prediction.
    assert_allclose(design(rows, fit.params.index) @ fit.params, fit.fittedvalues, atol=0.5)
