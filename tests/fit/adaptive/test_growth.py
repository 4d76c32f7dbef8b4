"""How many knots a smooth gets, and what finding that out costs."""

import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyspam import adaptive_spam
from pyspam._fit.adaptive import core, growth
from tests.direct import simulate


def visits(n_visits, curve):
    x = np.tile(np.arange(float(n_visits)), 16)
    return pd.DataFrame({"x": x, "y": curve(x) + np.random.default_rng(0).normal(size=x.size)})


@pytest.mark.parametrize("n_visits", [9, 10, 11, 12])
def test_a_line_through_equally_repeated_values_is_the_least_squares_line(n_visits):
    """The first df is 10 or 11 here, so about as many as there are values."""
    data = visits(n_visits, lambda x: 0.5 * x)
    fit = adaptive_spam("y ~ s(x)", data)
    assert fit.terms.loc["s(x)", "shape"] == "linear"
    assert fit.params["s(x)"] == pytest.approx(np.polyfit(data.x, data.y, 1)[0], rel=0.02)
    curve = fit.curve("s(x)", np.linspace(0, n_visits - 1, 100))["fit"]
    assert_allclose(np.diff(curve, 2), 0, atol=1e-6)


@pytest.mark.parametrize("n_visits", [9, 10, 11, 12])
def test_a_curve_through_equally_repeated_values_is_true_between_them(n_visits):
    def curve(x):
        return 5 * np.sin(x / 2)

    grid = pd.DataFrame({"x": np.linspace(0, n_visits - 1, 100)})
    fit = adaptive_spam("y ~ s(x)", visits(n_visits, curve))
    assert_allclose(fit.predict(grid), curve(grid.x), atol=0.6)


def test_on_dask_a_basis_stops_growing_at_the_limit(monkeypatch):
    data = simulate(3000, 3)
    data["y"] += 2 * np.sin(25 * data.x0)
    lazy = dd.from_pandas(data, 2)
    assert adaptive_spam("y ~ s(.)", lazy).df > 60
    for module in (core, growth):
        monkeypatch.setattr(module, "WIDEST_WITHOUT_ROWS", 60)
    assert adaptive_spam("y ~ s(.)", lazy).df < 60


def peak_memory(formula, data):
    adaptive_spam(formula, data.head(300), na_action="indicator")  # compiles and imports
    tracemalloc.start()
    adaptive_spam(formula, data, na_action="indicator")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_gaps_and_cycles_take_at_most_twice_the_memory():
    data = simulate(100_000, 5)  # well over the rows to which the misfit's spread is fitted
    gapped = data.copy()
    gapped.iloc[0, :-1] = np.nan
    plain = peak_memory("y ~ s(.)", data)
    assert peak_memory("y ~ s(.)", gapped) < 2 * plain
    assert peak_memory("y ~ s(., bs='cc')", data) < 2 * plain


@pytest.mark.parametrize(
    ("curve", "is_open"),
    [
        (lambda x: 3 * x, True),
        (lambda x: np.sin(2 * np.pi * x), False),
        (lambda x: 3 * np.exp(400 * (np.cos(2 * np.pi * x) - 1)), False),  # a peak at the seam
    ],
)
def test_a_cycle_is_noted_if_its_ends_do_not_meet_and_otherwise_followed(curve, is_open):
    rng = np.random.default_rng(0)
    x = rng.random(10_000)
    data = pd.DataFrame({"x": x, "y": curve(x) + 0.5 * rng.normal(size=x.size)})
    fit = adaptive_spam("y ~ s(x, bs='cc', period=1)", data)
    assert any("the cycle of s(x) closes" in note for note in fit.summary().notes) == is_open
    if is_open:
        fit = adaptive_spam("y ~ s(x)", data)
    assert_allclose(fit.fittedvalues, curve(x), atol=0.3)


def test_the_seed_does_not_choose_the_bases(boston):
    """Whether s(nox) wants more knots is a close call, which moves other terms' inclusions."""
    first, second = (adaptive_spam("medv ~ s(.)", boston, seed=seed) for seed in (0, 18))
    assert 0 < (first.terms["inclusion"] - second.terms["inclusion"]).abs().max() < 0.3
