"""Sparse factors, precisions and expansions, against dense matrices."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from pyspam._design.design import Design
from pyspam._design.term_options import check_terms
from pyspam._fit.adaptive.effects import Effects, Reference
from pyspam._fit.mixed.cholesky import _WORTH_LAPACK, Analysis
from pyspam._fit.mixed.hyperprior import Hyperprior
from pyspam._fit.mixed.series import Series, gaps_of
from tests.fit.adaptive.comparisons import likelihood_of_rows
from tests.fit.mixed.reference import correlation_matrix
from tests.formula.helpers import run

SEEDS = st.integers(0, 2**32)
PATTERNS = {
    "single": "(1 + x + z | g)",
    "nested": "(1 | g/h)",
    "crossed": "(1 + x | g) + (1 | h)",
    "widely crossed": "(1 | many) + (1 + x | others)",
    "curves": "s(x, g, bs='fs', k=5)",
    "series": "ar1(t)",
    "series in groups": "(1 + x | g) + ar1(t, by=g)",
    "series across groups": "(1 | many) + (1 | h) + ar1(t)",
}
N = 160


def panel(rng):
    frame = pd.DataFrame(rng.normal(size=(N, 3)), columns=["x", "z", "y"])
    frame["g"] = np.sort(rng.integers(8, size=N))
    frame["h"] = rng.integers(4, size=N)
    frame["many"] = rng.permutation(N) % 40
    frame["others"] = rng.permutation(N) % 30
    frame["t"] = np.cumsum(rng.choice([1, 1, 2, 5], N))
    frame["life"] = rng.exponential(size=N)
    return frame.assign(w=rng.uniform(0.3, 3, N), count=rng.poisson(2, N))


def likelihood(formula, frame, rng, **options):
    """Return it at a random θ."""
    spec, rows = run(formula, frame, **options)
    data = likelihood_of_rows(spec, rows.sample, check_terms(spec.terms, spec.n_levels, N, N))
    return data.at(rng.uniform(-1, 1.5, len(data.theta)), data.effects)


def dense_model(data, frame, name):
    """Return Z without the intercept, the covariance of b, and that of the noise, over ε."""
    structure = data.structure
    z = np.zeros((N, structure.size))
    np.put_along_axis(z, structure.at, structure.z, axis=1)
    roots = zip(structure.terms, structure.roots(data.theta), strict=True)
    blocks = [np.kron(np.eye(term.n_levels), root @ root.T) for term, root in roots]
    noise = np.eye(N)
    if "ar1" in PATTERNS[name]:
        by = frame.g if "by=g" in PATTERNS[name] else np.zeros(N)
        noise = correlation_matrix(np.tanh(data.theta[-1]), lags_of(frame.t, by))
    w = frame.w.to_numpy() / frame.w.sum()
    return z[:, :-1], block_diag(np.empty((0, 0)), *blocks), noise / np.sqrt(np.outer(w, w))


def lags_of(time, by):
    time, by = np.array([time, by], float)
    return np.where(by == by[:, None], np.abs(time - time[:, None]), np.inf)


def as_dense(factor):
    starts, rows = factor.pattern
    return csr_array((factor.values, rows, starts)).toarray().T


@pytest.mark.parametrize("name", PATTERNS)
@settings(max_examples=4)
@given(seed=SEEDS)
def test_the_factor_and_its_solves_equal_the_dense_ones(name, seed):
    rng = np.random.default_rng(seed)
    frame = panel(rng)
    data = likelihood(f"y ~ x + {PATTERNS[name]}", frame, rng, weights="w")
    z, prior, noise = dense_model(data, frame, name)
    z = np.c_[z, np.ones(N)]
    matrix = z.T @ np.linalg.solve(noise, z) + block_diag(np.linalg.inv(prior), 0.0)
    lower = np.linalg.cholesky(matrix)
    factor = data.expand_at(0.0, np.zeros(N)).conditional.factor
    assert_allclose(as_dense(factor), lower, atol=1e-9)
    assert_allclose(factor.log_determinant(), np.linalg.slogdet(matrix)[1])

    right = rng.normal(size=(len(lower), 3))
    vector = right[:, 0]
    assert_allclose(lower @ factor.solve_lower(right.copy()), right, atol=1e-9)
    assert_allclose(lower @ factor.solve_lower(vector.copy()), vector, atol=1e-9)
    assert_allclose(lower.T @ factor.solve_upper(vector.copy()), vector, atol=1e-9)


def test_wide_crossings_reach_lapack_and_nested_groups_stay_sparse():
    rng = np.random.default_rng(0)
    frame = panel(rng)
    wide = likelihood(f"y ~ {PATTERNS['widely crossed']}", frame, rng).structure.analysis
    assert wide.n_sparse > 0
    assert wide.size - wide.n_sparse >= _WORTH_LAPACK
    nested = likelihood("y ~ (1 | many/h)", frame, rng).structure.analysis
    assert len(nested.pattern.rows) < 3 * nested.size


@pytest.mark.parametrize("size", [3, _WORTH_LAPACK + 5])
def test_a_matrix_that_is_not_positive_definite_has_no_finite_determinant(size):
    analysis = Analysis.of(csr_array(np.ones((size, size))))
    values = np.ones(len(analysis.pattern.rows))
    values[analysis.pattern.starts[:-1]] = 0.5
    assert np.isnan(analysis.factor(values).log_determinant())


@given(seed=SEEDS, is_on_grid=st.booleans(), parameter=st.floats(-2.5, 2.5))
def test_the_precision_of_a_series_inverts_its_covariance(seed, is_on_grid, parameter):
    rng = np.random.default_rng(seed)
    gaps = np.resize([7.0, 7.0, 14.0, 35.0], 40) if is_on_grid else rng.exponential(size=40) + 0.01
    time = np.cumsum(gaps)
    by = np.sort(rng.integers(4, size=40))
    weights = rng.uniform(0.2, 5, 40)
    series = Series(gaps_of(time, by[None]) / 7, 7.0, is_on_grid)
    rho = series.autocorrelation(parameter)
    correlation = correlation_matrix(rho, lags_of(time / series.step, by))
    precision, log_determinant = series.precision(rho, weights)
    covariance = correlation / np.sqrt(np.outer(weights, weights))
    assert_allclose(precision.times(covariance), np.eye(40), atol=1e-8)
    assert_allclose(log_determinant, np.linalg.slogdet(correlation)[1], atol=1e-8)


def test_months_lie_on_a_grid_even_if_some_are_missing():
    series = Series.of(np.array([np.inf, 31, 28, 31, 61, 30, np.inf, 365]))
    assert series.is_on_grid
    assert series.lags.tolist() == [np.inf, 1, 1, 1, 2, 1, np.inf, 12]


@pytest.mark.parametrize("n_gaps", [20, 200])
def test_random_times_seldom_lie_on_a_grid(n_gaps):
    all_gaps = np.random.default_rng(0).exponential(size=(200, n_gaps))
    assert np.mean([Series.of(gaps).is_on_grid for gaps in all_gaps]) < 0.05


def test_times_without_a_grid_count_in_median_gaps():
    series = Series.of(np.array([np.inf, 1.0, 1.6, 2.4, 2.0, 3.5]))
    assert not series.is_on_grid
    assert series.step == 2.0
    assert series.autocorrelation(-5.0) > 0.0


def in_small_chunks(design, width):
    return (slice(first, min(first + 37, design.n)) for first in range(0, design.n, 37))


@pytest.mark.parametrize("name", PATTERNS)
def test_the_expansion_is_that_of_generalised_least_squares(name):
    rng = np.random.default_rng(0)
    frame = panel(rng)
    data = likelihood(f"y ~ s(x, df=3) + z + {PATTERNS[name]}", frame, rng, weights="w")
    z, prior, noise = dense_model(data, frame, name)
    inverse = np.linalg.inv(noise + z @ prior @ z.T)
    sums = inverse.sum(axis=0)
    hessian = inverse - np.outer(sums, sums) / sums.sum()  # with the intercept taken out
    eta, change = rng.normal(size=(2, N))
    residual = frame.y.to_numpy() - eta
    expansion = data.expand_at(0.0, eta)
    assert_allclose(expansion.loss, 0.5 * residual @ hessian @ residual)
    assert_allclose(expansion.residual, hessian @ residual, atol=1e-10)
    assert_allclose(expansion.hessian_times(change), hessian @ change, atol=1e-10)

    determinant = np.log(sums.sum()) - np.linalg.slogdet(inverse)[1]
    of_weights = np.log(frame.w / frame.w.sum()).sum()
    assert_allclose(expansion.conditional.log_determinant, determinant + of_weights)
    all_dfs = np.trace(z @ prior @ z.T @ hessian)
    assert_allclose(expansion.conditional.term_dfs().sum(), all_dfs, rtol=1e-3)

    bases = data.design.bases
    basis = data.design.evaluate(bases.all, 0, np.ones(N))
    with patch.object(Design, "chunks", in_small_chunks):
        gram = expansion.gram(bases.select(bases.all))
    assert_allclose(gram, basis @ hessian @ basis.T, atol=1e-10)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ x + (1 + x | g) + (1 | h)", "gaussian"),
        ("y ~ x + (1 | g) + ar1(t, by=g)", "gaussian"),
        ("count ~ x + (1 + x | g)", "poisson"),
        ("Surv(life, count > 0) ~ x + (1 | g)", "cox"),
    ],
)
def test_the_gradient_of_the_remainder_equals_its_differences(formula, family):
    rng = np.random.default_rng(0)
    data = likelihood(formula, panel(rng), rng, family=family)
    expansion = data.expand_at(0.0, np.zeros(N))
    effects = Effects(Reference.of(data, expansion, 1 / N, at_mode=False), rng)
    effects.conditional = expansion.conditional_at(data.theta + 0.5)
    change, *directions = rng.normal(0, 0.3, (5, N))
    gradient = effects.gradient(change)
    for direction in directions:
        rise = effects.value(change + 1e-5 * direction) - effects.value(change - 1e-5 * direction)
        assert_allclose(gradient @ direction, effects.noise * rise / 2e-5, rtol=1e-4)


def test_the_correlations_have_the_prior_of_lewandowski_kurowicka_and_joe():
    rng = np.random.default_rng(0)
    data = likelihood("y ~ (1 + x + z + w | g)", panel(rng), rng)
    prior = Hyperprior.of(data.expand_at(0.0, np.zeros(N)).conditional, 100.0)

    def correlations(theta):
        (root,) = data.structure.roots(theta)
        return root @ root.T

    totals = []
    for angles in rng.normal(size=(4, 6)):
        theta = np.append(np.zeros(4), angles)
        steps = 1e-6 * np.eye(10)[4:]
        rises = [correlations(theta + step) - correlations(theta - step) for step in steps]
        jacobian = np.linalg.slogdet([rise[np.tril_indices(4, -1)] for rise in rises])[1]
        log_density = jacobian - 0.5 * np.linalg.slogdet(correlations(theta))[1]
        totals.append(prior.energy(theta) + log_density)
    assert np.ptp(totals) < 1e-5
