import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyspam import SpamWarning, spam
from pyspam._common.threads import Threads
from pyspam._design.design import learn_design
from pyspam._design.term_options import check_terms
from pyspam._fit.rows import RowLikelihood
from pyspam._fit.solver.screen import Screen
from pyspam._fit.solver.state import Convergence
from pyspam._formula import read
from pyspam._model.families import Gaussian
from tests.direct import curves, natural_basis, simulate

FAMILIES = ["gaussian", "binomial", "poisson"]


def assert_optimal(data, family, w, multipliers, df, n_lam):
    names = list(data.columns[:-1])
    penalty = {f"s({name})": m for name, m in zip(names, multipliers, strict=True)}
    options = {"weights": w, "penalty": penalty, "n_lam": n_lam, "lam_min_ratio": 0.05}
    fit = spam(f"y ~ s(., df={df})", data, family=family, **options)
    root = np.sqrt(w / w.sum())
    bases = [natural_basis(data[name], df) for name in names]
    q = np.array([np.linalg.qr((b - root**2 @ b) * root[:, None])[0] for b in bases])
    for step in map(fit.at, range(n_lam)):
        residual, lams = step.resid.to_numpy() * root, step.lam * multipliers
        beta = np.einsum("jik,ji->jk", q, curves(step, data) * root)
        gradient, norms = residual @ q, np.linalg.norm(beta, axis=1)
        assert_allclose(step.terms["norm"], norms, atol=1e-8)
        pull = beta * (lams / np.where(norms > 0, norms, 1))[:, None]
        breach = np.linalg.norm(gradient - pull, axis=1) - lams * (norms == 0)
        assert (breach <= 1.1e-3 * np.maximum(lams, step.lam)).all()
        assert abs(residual @ root) < 1.1e-3 * step.lam


@given(
    st.sampled_from(FAMILIES),
    st.integers(60, 200),
    st.integers(3, 60),
    st.integers(1, 6),
    st.sampled_from([0.0, 1.0, 5.0]),
    st.integers(0, 10**6),
)
@pytest.mark.filterwarnings("ignore:The classes are separated")
def test_optimality_conditions_hold_at_every_step(family, n, p, df, rho, seed):
    rng = np.random.default_rng(seed)
    multipliers = rng.uniform(0.5, 2, p)
    multipliers[-1] *= seed % 2
    data = simulate(n, p, family, seed, rho)
    assert_optimal(data, family, rng.uniform(0.2, 3, n), multipliers, df, 8)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings("ignore:The classes are separated")
def test_estimated_scores_never_lose_a_term(family):
    """Large enough that most terms are cleared by their bound, without being read."""
    assert_optimal(simulate(300, 600, family, 1, 1.0), family, np.ones(300), np.ones(600), 4, 30)


def test_a_full_pass_spoils_no_later_estimate():
    options = {"family": Gaussian(), "weights": None, "na_action": "drop", "context": {}}
    spec, rows = read("y ~ s(., df=4)", simulate(200, 300), **options)
    design = learn_design(check_terms(spec.terms, spec.n_levels, 200, 200), rows.sample, Threads())
    data = RowLikelihood(design, rows.sample, Gaussian())
    screen = Screen(data)
    screen.update(data.null, np.full(300, np.inf))
    exact = screen.norms.copy()
    screen.update(data.expand(0.0, np.ones(1200), design.bases.all), np.zeros(300))
    screen.update(data.null, np.full(300, np.inf))
    assert_allclose(screen.norms, exact)


@pytest.mark.parametrize("scale", [1e-45, 1e45])
def test_a_response_beyond_single_precision_is_fitted_alike(scale):
    """The sweeps keep their residual in single precision."""
    data = simulate(300, 90, rho=1.0)
    formula = "y ~ s(.) + " + " + ".join(f"x{j}" for j in range(2, 90, 3))
    plain, scaled = (spam(formula, data.assign(y=data.y * s), n_lam=12) for s in (1.0, scale))
    assert scaled.path["converged"].all() and scaled.path["n_terms"].max() > 50
    assert_allclose(scaled.norms / scale, plain.norms, atol=1e-4)


@pytest.mark.parametrize("bs", ["cr", "ll"])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_order_scale_shift_and_threads_change_nothing(family, bs):
    data = simulate(3000, 120, family, rho=0.5)

    def norms(frame, **options):
        fit = spam(
            f"y ~ s(., bs='{bs}')", frame, family=family, n_lam=8, lam_min_ratio=0.05, **options
        )
        return fit.norms.sort_index(axis=1)

    expected = norms(data, n_threads=1)
    moved = data.assign(x0=data.x0 * 1e6 + 1e9, x1=data.x1 * 1e-7 - 1e-5)
    assert_allclose(norms(data, n_threads=3), expected, atol=1e-12)
    for frame in (data.sample(frac=1, random_state=0), data.iloc[:, ::-1], moved):
        assert_allclose(norms(frame), expected, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_whole_weights_equal_repeated_rows(family):
    data = simulate(100, 4, family)
    w = np.random.default_rng(0).integers(0, 4, 100)
    formula, options = (
        "y ~ x0 + s(x1, bs='poly', df=3) + s(x2, bs='ll', bw=0.6)",
        {"family": family, "lam": 0.02},
    )
    repeated = spam(formula, data.loc[data.index.repeat(w)], **options)
    for scale in (1, 1e-3):
        fit = spam(formula, data, weights=scale * w, **options)
        assert_allclose(fit.predict(data), repeated.predict(data), atol=1e-5)
        assert fit.deviance == pytest.approx(scale * repeated.deviance, rel=1e-5)


def test_nearly_collinear_columns_reach_least_squares():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 1)) + 1e-3 * rng.normal(size=(200, 30))
    y = 500 * (x[:, 0] - x[:, 1]) + rng.normal(size=200)
    data, full = pd.DataFrame(x).assign(y=y), np.c_[np.ones(200), x]
    assert_allclose(
        spam("y ~ .", data, lam=0).params, np.linalg.lstsq(full, y, rcond=None)[0], atol=1e-3
    )
    assert spam("y ~ .", data, n_lam=30, lam_min_ratio=1e-5).path["converged"].all()


def test_steps_that_do_not_converge_are_marked():
    with pytest.warns(SpamWarning, match="did not converge") as caught:
        fit = spam("y ~ s(.)", simulate(rho=5.0), max_iter=1, n_lam=5)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert not fit.path["converged"].iloc[-1]
    assert "did not converge" in str(fit.summary())


@pytest.mark.parametrize("lam", [None, 0])
def test_separated_classes_give_finite_numbers_and_one_warning(lam):
    data = simulate(100, 3).assign(y=lambda d: d.x0 > 0)
    with pytest.warns(SpamWarning, match="separated") as caught:
        fit = spam("y ~ s(.)", data, family="binomial", lam=lam)
    assert len(caught) == 1
    assert np.isfinite(fit.predict(type="link")).all()


def deviance(seed):
    return spam("y ~ s(.)", simulate(4000, 100, seed=seed), n_lam=5, n_threads=2).deviance


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_fits_from_threads_and_forked_workers():
    expected = [deviance(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(deviance, range(4))), expected, rtol=1e-12)
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert_allclose(pool.map_async(deviance, range(4)).get(120), expected, rtol=1e-12)


def test_small_multipliers_cost_no_accuracy():
    assert_allclose(*(scaled_fit(scale).norms for scale in (1.0, 1e-6)), atol=1e-7)


def scaled_fit(scale):
    penalty = {f"s(x{j})": scale for j in range(60)}
    return spam("y ~ s(.)", simulate(300, 60, rho=1.0), penalty=penalty, lam=0.02 / scale)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_factor_with_many_uneven_levels_is_optimal(family):
    """With effects f, each level's mean residual is λ·f/‖f‖."""
    data = simulate(3000, 4, family)
    rng = np.random.default_rng(0)
    data["g"] = rng.geometric(0.01, len(data))
    weights = rng.uniform(0.5, 2, len(data))
    fit = spam("y ~ s(x0) + C(g)", data, family=family, weights=weights, lam=0.02, tol=1e-6)
    effects = fit.predict(type="terms")["C(g)"]
    by_level = pd.DataFrame({"w": weights, "wr": weights * fit.resid, "g": data.g}).groupby("g")
    mean_residual = by_level.wr.transform("sum") / by_level.w.transform("sum")
    assert_allclose(np.average(effects**2, weights=weights) ** 0.5, fit.terms["norm"]["C(g)"])
    assert_allclose(mean_residual, 0.02 * effects / fit.terms["norm"]["C(g)"], atol=1e-6)


@pytest.mark.parametrize(("max_iter", "converges"), [(2000, False), (100_000, True)])
def test_a_larger_max_iter_helps_a_fit_that_creeps(max_iter, converges):
    convergence = Convergence(tol=1e-3, inner_tol=1e-3, max_sweeps=max_iter)
    violation = 1.0
    while convergence.can_go_on and violation > convergence.tol:
        violation *= 0.99
        convergence.sweeps += 1
        convergence.record(violation, is_exact=False)
    assert (violation <= convergence.tol) == converges


@given(st.sampled_from([40, 150, 900]), st.integers(3, 120), st.integers(0, 10**6))
def test_the_kernel_for_small_problems_agrees_with_the_general_solver(n, p, seed):
    data = simulate(n, p, seed=seed, rho=seed % 3)
    options = {"n_lam": 10, "lam_min_ratio": 0.05, "weights": 1.0 + np.arange(n) % 3}
    small = spam("y ~ s(., df=4)", data, **options)
    with mock.patch("pyspam._fit.path.is_small", return_value=False):
        general = spam("y ~ s(., df=4)", data, tol=1e-8, **options)
    objectives = [
        fit.path["deviance"] / (2 * options["weights"].sum())
        + fit.path["lam"] * fit.norms.sum(axis=1)
        for fit in (small, general)
    ]
    assert_allclose(*objectives, rtol=1e-6)
    last = small.at(-1)
    assert last.deviance == pytest.approx(options["weights"] @ last.resid**2, 1e-10)


def test_a_small_path_that_crawls_is_handed_to_newtons_method(monkeypatch):
    data = simulate(100, 8, rho=30.0)
    expected = spam("y ~ s(.)", data, n_lam=12, lam_min_ratio=1e-4)
    monkeypatch.setattr("pyspam._fit.solver.small._PATIENCE", 6)
    handed_over = spam("y ~ s(.)", data, n_lam=12, lam_min_ratio=1e-4)
    assert handed_over.path["converged"].all()
    assert_allclose(handed_over.norms, expected.norms, atol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_rounded_bases_of_spiky_columns_still_reach_the_optimum(family):
    data = simulate(3000, 90, family)
    rng = np.random.default_rng(0)
    data.iloc[:, 3:-1] = np.exp(2 * rng.normal(size=(3000, 87)))
    assert_optimal(data, family, np.ones(3000), np.geomspace(1, 0.05, 90), 4, 5)


@pytest.mark.parametrize("df", [1, 2, 4, 12, 13, 21, 22])
@pytest.mark.parametrize("shift", [0.0, 1e9])
def test_both_ways_over_a_splines_rows_equal_the_basis_written_out(df, shift):
    options = {"family": Gaussian(), "weights": None, "na_action": "drop", "context": {}}
    data = simulate(5000, 3) + shift
    spec, rows = read(f"y ~ s(x0, df={df})", data, **options)
    terms = check_terms(spec.terms, spec.n_levels, 5000, 5000)
    design = learn_design(terms, rows.sample, Threads())
    bases = design.bases
    functions = bases.basis[0].inside(rows.sample.x, bases.raw_coefficients(0, np.eye(df))).T
    assert_allclose(design.evaluate(bases.all, 0, np.ones(5000)), functions, atol=1e-10)
    u = np.random.default_rng(0).normal(size=5000)
    products = np.empty(df)
    design.project(bases.all, u, products)
    assert_allclose(products, functions @ u, atol=1e-8)
