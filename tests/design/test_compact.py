"""Cyclic splines, and splines with missing values, which the kernels see as cubic blocks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyspam import spam
from pyspam._design import design as design_module
from pyspam._design.smoothers.basis import Basis
from pyspam._design.smoothers.cyclic import Cyclic
from pyspam._design.smoothers.missing import Gapped
from pyspam._design.smoothers.ranks import order_statistics
from tests.design.helpers import design_of, written_out

N = 600
_RNG = np.random.default_rng(0)
Z = _RNG.normal(size=N)
WEIGHTS = _RNG.uniform(0.5, 2.0, N)


def with_gaps(values, step=7):
    return np.where(np.arange(len(values)) % step == 3, np.nan, values)


CASES = {
    "gaps": (with_gaps(Z), {"df": 6}),
    "one gap": (with_gaps(Z, N), {"df": 15}),
    "gaps, many knots": (with_gaps(Z), {"df": 40}),
    "gaps in a line": (with_gaps(Z), {"df": 1}),
    "gaps in two values": (with_gaps(np.sign(Z)), {"df": 5}),
    "gaps far from zero": (with_gaps(Z - 1e9), {"df": 6}),
    "gaps and an outlier": (with_gaps(np.r_[1e5, Z[1:]]), {"df": 6}),
    "gaps, empty intervals": (with_gaps(Z), {"df": 5, "knots": (0, 5, 6, 7), "upper_bound": 9}),
    "cycle": (Z, {"bs": "cc", "df": 6}),
    "cycle of two knots": (np.sign(Z), {"bs": "cc", "df": 6}),
    "many cycles": (100 * Z, {"bs": "cc", "df": 30, "period": 24}),
    "cycle with bounds": (Z, {"bs": "cc", "df": 5, "lower_bound": -1, "upper_bound": 1}),
    "cycle with gaps": (with_gaps(100 * Z), {"bs": "cc", "df": 6, "period": 24}),
}


def store_densely(monkeypatch):
    for kind in (Cyclic, Gapped):
        monkeypatch.setattr(kind, "cubic_knots", Basis.cubic_knots)
        monkeypatch.setattr(kind, "needs_filling", False)


@pytest.mark.parametrize("case", CASES)
def test_kernels_agree_with_the_basis_that_predicts(case, monkeypatch):
    design, x = design_of([CASES[case], (Z**2, {"df": 4})], WEIGHTS)
    blocks = design.bases.all
    functions = written_out(design, x, blocks)
    assert len(design.columns.dense) == ("cycle" in case)

    beta = np.sin(np.arange(design.bases.width))
    curve = np.zeros(N)
    design.add_curves(blocks, beta, curve)
    assert_allclose(curve, functions @ beta, atol=1e-8)
    products = np.empty_like(beta)
    design.project(blocks, Z / N, products)
    assert_allclose(products, Z / N @ functions, atol=1e-9)
    monkeypatch.setattr(design_module, "worth_summing_locally", lambda *_: np.ones(2, bool))
    gram = design.gram(blocks, blocks, design.weights)
    assert_allclose(gram, functions.T * design.weights @ functions, atol=1e-9)

    raw = np.column_stack([design.bases.basis[0].columns(x[:1]), np.ones(N)])
    assert_allclose(design.bases.raw_gram(0), raw.T * design.weights @ raw, atol=1e-12)


@pytest.mark.parametrize("case", CASES)
def test_raw_coefficients_are_those_of_the_stored_basis(case, monkeypatch):
    compact = design_of([CASES[case]], WEIGHTS)[0].bases
    store_densely(monkeypatch)
    dense = design_of([CASES[case]], WEIGHTS)[0].bases
    identity = np.eye(dense.size[0])
    expected = dense.raw_coefficients(0, identity)
    assert_allclose(compact.raw_coefficients(0, identity), expected, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_fits_are_those_of_the_stored_basis(family, monkeypatch):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(N, 3)), columns=["a", "b", "c"])
    data["y"] = rng.poisson(np.exp(np.sin(2 * data.a) + 0.5 * np.cos(np.pi * data.b)))
    data[["a", "c"]] = data[["a", "c"]].apply(with_gaps)
    formula = "y ~ s(a, df='auto') + s(b, bs='cc', period=2) + s(c, bs='cc')"
    options = {"family": family, "lam": 0.02, "na_action": "indicator"}
    compact = spam(formula, data, **options).predict(2 * data)
    store_densely(monkeypatch)
    assert_allclose(compact, spam(formula, data, **options).predict(2 * data), rtol=1e-6)


def test_order_statistics_of_many_rows_are_exact():
    z = np.random.default_rng(2).normal(size=100_001)
    x = np.array([z, np.exp(9 * z), np.round(z), z > 3, 1e12 + z, 1e-310 * z, np.sort(z)])
    ranks = np.r_[0 : len(z) : 2500, 1, 7, len(z) - 2]
    assert_array_equal(order_statistics(x, ranks), np.sort(x)[:, ranks])
