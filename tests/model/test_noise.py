"""The t of a robust fit, and the shape of a noise that is not normal, against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from pyspam._common.terms import Sample
from pyspam._model.families.student import NORMAL_DF, Student, Tails, likeliest_tails, t_scale
from pyspam._model.shape import Shape, Shaped

Y = np.array([-40.0, -2.0, 0.1, 0.5, 3.0])
ETA = np.array([0.3, -1.0, 0.1, 2.0, -0.5])
SCALES = np.array([1.0, 0.3, 2.0, 5.0, 0.7])
WEIGHTS = np.array([0.1, 0.3, 0.2, 0.15, 0.25])
SCALE = 1.7
STEP = 1e-4
DFS = pytest.mark.parametrize("df", [2.0, 5.0, NORMAL_DF])
NOT_NORMAL = [stats.t(2), stats.expon(), stats.lognorm(1), stats.uniform()]


def student(df):
    return Student(tails=Tails(df, SCALE), of_rows=SCALES)


def log_density(df, eta):
    return stats.t.logpdf(Y, df, eta, SCALE * SCALES)


@DFS
def test_the_loss_and_score_are_those_of_the_density(df):
    deviance = 2 * (log_density(df, Y) - log_density(df, ETA))
    slope = (log_density(df, ETA + STEP) - log_density(df, ETA - STEP)) / (2 * STEP)
    assert_allclose(student(df).unit_deviance(Y, ETA), deviance, atol=1e-9)
    loss, score, _ = student(df).derivatives(Y, WEIGHTS, ETA)
    assert loss == pytest.approx(WEIGHTS @ deviance / 2)
    assert_allclose(score, WEIGHTS * slope, atol=1e-7)


@DFS
def test_the_information_is_the_mean_square_of_the_score(df):
    y, step = np.linspace(-300, 300, 60_001, retstep=True)
    density = stats.t.pdf(y, df, scale=SCALE)
    slope = np.gradient(stats.t.logpdf(y, df, scale=SCALE), step)
    information = step * density @ slope**2
    curvature = student(df).derivatives(Y, WEIGHTS, ETA).curvature
    assert_allclose(curvature, WEIGHTS * information / SCALES**2, rtol=1e-4)


@DFS
def test_newtons_curvature_is_positive_and_bounds_the_observed_one(df):
    around = log_density(df, ETA + STEP) + log_density(df, ETA - STEP)
    observed = WEIGHTS * (2 * log_density(df, ETA) - around) / STEP**2
    curvature = student(df).newton_derivatives(Y, WEIGHTS, ETA).curvature
    assert (curvature > np.maximum(observed - 1e-5, 0)).all()
    assert curvature[Y == ETA] == pytest.approx(observed[Y == ETA], rel=1e-4)


@pytest.mark.parametrize("df", [2, 3, 5])
def test_the_likeliest_tails_are_nearly_those_that_scipy_fits(df):
    residuals = 3 * np.random.default_rng(0).standard_t(df, 3000)
    tails = likeliest_tails(residuals, len(residuals))
    assert tails.df == pytest.approx(stats.t.fit(residuals, floc=0)[0], rel=0.2)
    assert tails.scale == pytest.approx(stats.t.fit(residuals, f0=tails.df, floc=0)[2], rel=1e-3)


def test_normal_residuals_have_normal_tails():
    residuals = 3 * special.ndtri(np.linspace(0, 1, 502)[1:-1])
    assert likeliest_tails(residuals, 500) == pytest.approx((NORMAL_DF, residuals.std()), rel=1e-2)


@given(st.floats(-12, 12), st.floats(3, 9))
def test_the_scale_follows_the_units_and_not_an_outlier(log_unit, log_outlier):
    squares = np.random.default_rng(0).normal(size=200) ** 2
    spoilt = np.append(squares, 100**log_outlier) * 100**log_unit
    assert t_scale(spoilt, 5) / 10**log_unit == pytest.approx(t_scale(squares, 5), rel=0.03)


def standardised(distribution, n, seed):
    residuals = distribution.rvs(size=n, random_state=np.random.default_rng(seed))
    return (residuals - residuals.mean()) / residuals.std()


@given(st.sampled_from(NOT_NORMAL), st.integers(500, 3000), st.integers(0, 1000))
def test_a_shape_rises_and_its_score_inverts_its_quantile(distribution, n, seed):
    shape = Shape.of(standardised(distribution, n, seed))
    z = np.linspace(-7, 7, 141)
    assert (np.diff(shape.quantile(z)) > 0).all()
    assert_allclose(shape.score(shape.quantile(z)), z, atol=1e-7)


def test_a_shape_has_the_quantiles_of_its_distribution():
    shaped = Shaped(np.ones(1), np.ones(1), Shape.of(standardised(stats.expon(), 40_000, 0)))
    chances = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    exact = stats.expon.ppf(chances)
    assert_allclose(shaped.quantile(special.ndtri(chances)), exact, rtol=0.03, atol=0.03)
    assert_allclose(shaped.chance_below(exact)[1], chances, atol=0.02)


@pytest.mark.parametrize("n", [30, 300, 3000])
def test_normal_residuals_seldom_have_a_shape(n):
    shapes = [Shape.of(standardised(stats.norm, n, seed)) for seed in range(300)]
    assert np.mean([shape is not None for shape in shapes]) < 0.03


def test_a_slight_skew_among_very_many_rows_is_no_shape():
    z = special.ndtri(np.linspace(0, 1, 100_002)[1:-1])
    residuals = z + 0.008 * (z**2 - 1)
    assert stats.jarque_bera(residuals).statistic > 30
    assert Shape.of(residuals) is None


def test_the_scale_does_not_follow_a_fit_through_most_of_the_rows():
    y = np.random.default_rng(0).normal(size=50)
    sample = Sample(y[None], np.zeros(1, int), y, np.ones(50), np.zeros(50))
    eta = np.where(np.arange(50) < 45, y + 1e-6, 0.0)
    assert Student().reestimated(sample, [eta]).tails.scale < 1e-4
    assert Student(least_scale=0.25).reestimated(sample, [eta]).tails.scale == 0.25
