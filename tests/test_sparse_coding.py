import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso

import pyspam
from pyspam import SpamError, SpamWarning
from pyspam.sparse_coding import encode, learn_dictionary, load_images, refine_dictionary
from pyspam.sparse_coding._dictionary import _descent
from tests import direct


def simulate(count=4, size=8, n=60, seed=0):
    """Return signals, each a curve in one codeword plus a line in another, and the codewords."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, (size, n))
    a, b = rng.integers(size, size=(2, count))
    y = np.cos(1.5 * x[a]) + rng.normal(size=(count, 1)) * x[b] + rng.normal(size=(count, 1))
    return y + 0.1 * rng.normal(size=y.shape), x


def curves(codes, signal):
    columns = range(codes.norms.shape[1])
    return codes.marginals(signal).reindex(columns=columns, fill_value=0.0).to_numpy().T


Y, X = simulate()


@pytest.mark.parametrize(
    "options, matrix, error",
    [
        ({"df": 4}, lambda x: direct.projection(direct.natural_basis(x, 4)), 1e-6),
        ({"bs": "ll", "bw": 0.5}, lambda x: direct.local(x, 0.5), 0.01),
        ({"bs": "nw", "bw": 0.5}, lambda x: direct.local(x, 0.5, linear=False), 0.01),
    ],
)
def test_codes_match_figure_1(options, matrix, error):
    codes, smoothers = encode(Y, X, lam=0.08, tol=1e-8, **options), [matrix(x) for x in X]
    for i, y in enumerate(Y):
        f = direct.backfit(smoothers, y, 0.08)
        assert_allclose(curves(codes, i), f, atol=error)
        assert_allclose(codes.norms[i], f.std(axis=1), atol=error)
        assert_allclose(codes.reconstruct()[i], y.mean() + f.sum(axis=0), atol=2 * error)
        df = 1 + sum(np.trace(s) - 1 for s, row in zip(smoothers, f, strict=True) if row.any())
        assert codes.df[i] == pytest.approx(df, rel=2 * error)


def parabola(x, y, w):
    return np.polyval(np.polyfit(x, y, 2, w=np.sqrt(w)), x)


@pytest.mark.parametrize("bs", ["cr", "cos", "poly", "cc", "ps", "ll", "nw", parabola])
def test_every_smoother_matches_spam(bs):
    frame = pd.DataFrame(X.T).add_prefix("x").assign(y=Y[-1])
    fit = pyspam.spam("y ~ s(., bs=kind)", frame, lam=0.05, tol=1e-8, context={"kind": bs})
    codes = encode(Y, X, lam=0.05, tol=1e-8, bs=bs)
    assert_allclose(curves(codes, -1), direct.curves(fit, frame), atol=1e-6)
    assert_allclose([codes.rss[-1], codes.df[-1]], [fit.deviance, fit.df], rtol=1e-5)
    assert codes.n_codewords[-1] == len(fit.selected) > 0


def test_one_degree_of_freedom_is_the_lasso():
    y, x = simulate(size=90, n=40)
    z = (x.T - x.mean(axis=1)) / x.std(axis=1)
    lasso = Lasso(alpha=0.03, tol=1e-12, max_iter=100_000).fit(z, y.T)
    codes = encode(y, x, lam=0.03, df=1, tol=1e-8)
    assert_allclose(codes.norms, np.abs(lasso.coef_), atol=1e-6)
    assert_allclose(codes.reconstruct(), lasso.predict(z).T, atol=1e-6)


@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 40),
    n=st.integers(12, 50),
    df=st.integers(1, 4),
    lam=st.floats(0.02, 2.0),
    scale=st.sampled_from([1e-30, 1.0, 1e30]),
)
def test_codes_meet_the_optimality_conditions(seed, size, n, df, lam, scale):
    y, x = simulate(2, size, n, seed)
    codes = encode(y * scale, x, lam=lam * scale, df=df, tol=1e-5)
    smoothers = np.array([direct.projection(direct.natural_basis(row, df)) for row in x])
    for i, residual in enumerate(y - codes.reconstruct() / scale):
        pull, used = smoothers @ residual, codes.norms[i] > 0
        wanted = lam * curves(codes, i)[used] / codes.norms[i, used, None]
        assert (pull.std(axis=1) <= lam * (1 + 1e-4)).all()
        assert_allclose(pull[used], wanted, atol=1e-3 * lam)
        assert codes.rss[i] / scale**2 == pytest.approx(residual @ residual)


def test_threads_and_other_signals_change_nothing():
    y, x = simulate(200)
    one, many = (encode(y, x, lam=0.05, n_threads=count) for count in (1, 3))
    assert_array_equal(one.reconstruct(), many.reconstruct())
    assert_array_equal(encode(y[77], x, lam=0.05).norms[0], one.norms[77])


@pytest.mark.parametrize("count, wanted", [(1, 3), (40, 0.5), (400, 2.5)])
def test_a_mean_number_of_codewords_finds_its_lam(count, wanted):
    y, x = simulate(count)
    codes = encode(y, x, mean_codewords=wanted)
    assert codes.n_codewords.mean() == pytest.approx(wanted, rel=0.005)
    assert_array_equal(encode(y, x, lam=codes.lam).norms, codes.norms)


@pytest.mark.parametrize("bs", ["cr", "ll"])
def test_constant_signals_use_no_codeword(bs):
    flat = np.full((2, 60), 0.1)
    codes = encode(flat, X, lam=0, bs=bs)
    assert_array_equal(codes.reconstruct(), flat)
    assert codes.marginals(0).shape == (60, 0) and not codes.rss.any()
    with pytest.warns(SpamWarning, match="the nearest is 0"):
        encode(flat, X, mean_codewords=2, bs=bs)


def test_no_penalty_is_least_squares():
    hat = direct.projection(np.hstack([direct.natural_basis(x, 2) for x in X]))
    assert_allclose(encode(Y, X, lam=0, df=2).reconstruct(), Y @ hat, atol=1e-5)


def test_inputs_are_neither_changed_nor_kept():
    y, x = Y.copy(), X.copy()
    codes = encode(y, x, lam=0.05)
    refine_dictionary(y, x, lam=0.05)
    learn_dictionary(y, 3, lam=0.05)
    assert_array_equal(y, Y)
    assert_array_equal(x, X)
    before = codes.reconstruct()
    x[:] = y[:] = 0.0
    assert_array_equal(pickle.loads(pickle.dumps(codes)).reconstruct(), before)


def test_too_few_sweeps_warn_at_the_callers_line():
    with pytest.warns(SpamWarning, match="4 of 4 signals did not converge") as caught:
        codes = encode(Y, X, lam=0.01, max_iter=1)
    assert caught[0].filename == __file__ and "4 not converged" in repr(codes)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"dictionary": X.T}, "try dictionary.T"),
        ({"signals": Y.reshape(4, 6, 10)}, "Flatten each patch"),
        ({"signals": Y[:0]}, "at least one row"),
        ({"signals": [[1, 2], [3]]}, "rows of one length"),
        ({"signals": Y + 1j}, "real numbers"),
        ({"signals": Y * [[1], [1], [np.nan], [1]]}, "infinite values in row 2"),
        ({"signals": np.ma.masked_equal(Y, Y[1, 1])}, "missing .* in row 1"),
        ({"signals": Y * 1e200}, "Rescale"),
        ({"dictionary": np.r_[X, np.ones((1, 60))]}, "constant in row 8"),
        ({"lam": -1}, "0 or more"),
        ({"lam": [0.1, 0.2]}, "one finite number"),
        ({"lam": None}, "exactly one"),
        ({"mean_codewords": 2}, "exactly one"),
        ({"lam": None, "mean_codewords": 9}, "Ask for fewer"),
        ({"bw": 0.05}, "not an option of bs='cr'"),
        ({"df": "auto"}, "a number for df"),
        ({"n_threads": 0}, "n_threads"),
    ],
)
@pytest.mark.parametrize("function", [encode, refine_dictionary])
def test_bad_input_names_its_cause(function, change, message):
    with pytest.raises(SpamError, match=message):
        function(**{"signals": Y, "dictionary": X, "lam": 0.1, **change})


def test_other_bad_requests():
    with pytest.raises(SpamError, match="from 0 to 3"):
        encode(Y, X, lam=0.1).marginals(4)
    with pytest.raises(SpamError, match="smaller size"):
        learn_dictionary(Y, 5, lam=0.1)
    with pytest.raises(SpamError, match="lam well below"):
        learn_dictionary(Y, 2, lam=100)
    with pytest.raises(SpamError, match="seed"):
        refine_dictionary(Y, X, lam=0.1, seed=-1)
    with pytest.warns(SpamWarning, match="nothing was learned"):
        assert_allclose(refine_dictionary(Y, X, lam=100), X)


def objective(codes, n):
    return (codes.rss / (2 * n) + codes.lam * codes.norms.sum(axis=1)).sum()


def test_the_codewords_gradient_matches_a_difference_quotient():
    # Polynomials have no knots to move with the codeword, so their gradient is exact.
    options = {"lam": 0.1, "bs": "poly", "df": 3, "tol": 1e-10}
    step = 1e-6 * np.random.default_rng(0).normal(size=X.shape)
    ahead, behind = (objective(encode(Y, X + s, **options), 60) for s in (step, -step))
    pull = _descent(encode(Y, X, **options), Y)[0]
    assert (behind - ahead) / 2 == pytest.approx(np.sum(pull * step) / 60, rel=1e-2)


@pytest.mark.parametrize("options", [{}, {"bs": "ll", "bw": 0.5}])
def test_refining_moves_noisy_codewords_towards_the_true_ones(options):
    y, x = simulate(500, size=5)
    start = x + 0.4 * np.random.default_rng(1).normal(size=x.shape)
    found = refine_dictionary(y[:400], start, lam=0.1, n_passes=10, **options)
    before, after = (encode(y[400:], d, mean_codewords=2, **options) for d in (start, found))
    assert after.rss.mean() < 0.5 * before.rss.mean()
    assert np.mean((found - x) ** 2) < 0.5 * np.mean((start - x) ** 2)
    assert_allclose([found.mean(1), found.std(1)], [start.mean(1), start.std(1)])


def test_the_linear_dictionary_finds_planted_codewords():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(300, 1)) * X[rng.integers(3, size=300)] + rng.normal(5, 0.05, (300, 60))
    found = learn_dictionary(y, 12, lam=0.1, n_passes=3)
    assert (np.abs(np.corrcoef(X[:3], found)[:3, 3:]).max(axis=1) > 0.99).all()
    assert_allclose(np.linalg.norm(found, axis=1), 1.0)
    assert_array_equal(found, learn_dictionary(y, 12, lam=0.1, n_passes=3))


def test_the_images_are_grey():
    images = load_images().values()
    assert len(images) == 8
    assert all(im.ndim == 2 and 0 <= im.min() < im.max() <= 1 for im in images)


def test_the_extras_are_named_when_absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.setitem(sys.modules, "skimage", None)
    with pytest.raises(ImportError, match="extra 'sklearn'"):
        learn_dictionary(Y, 2, lam=0.1)
    with pytest.raises(ImportError, match="extra 'images'"):
        load_images()
