from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyspam._common.threads import Threads
from pyspam._design import design as design_module
from pyspam._design.gram import worth_summing_locally
from pyspam._kernels.layout import DENSE
from tests.design.helpers import design_of, written_out

N = 9000  # two tiles and a part


@pytest.fixture
def always_local(monkeypatch):
    def all_that_can(bases, left, right, n):
        return (bases.kind != DENSE) & (bases.size > 0)

    monkeypatch.setattr(design_module, "worth_summing_locally", all_that_can)


@pytest.fixture(scope="module")
def mixed():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(9, N))
    levels = rng.choice([0, 1, 2, 4, 5, 6], N)
    columns = [
        (z[0], {"df": 20}),
        (z[0] + 1e-4 * z[1], {"df": 160}),
        (levels, "factor"),
        (z[2], {"bs": "cos", "df": 3}),
        (1e9 + z[3], {"df": 7}),
        (1e6 + z[4], "linear"),
        (z[5], {"df": 1}),
        (np.round(z[6]), {"df": 12}),
        (z[7], {"df": "auto"}),
        (rng.integers(0, 50, N), "factor"),
        (z[8], {"bs": "poly", "df": 2}),
    ]
    return *design_of(columns, rng.uniform(0.5, 2.0, N)), rng.exponential(size=N) / N


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (slice(None), slice(None)),
        (slice(None, None, -1), slice(1, 6)),
        (slice(0, 2), slice(None)),
        (slice(2, 6), slice(0, 1)),
    ],
)
def test_local_sums_equal_the_product_of_the_functions(always_local, mixed, left, right):
    design, x, weights = mixed
    left, right = design.bases.all[left].copy(), design.bases.all[right].copy()
    expected = written_out(design, x, left).T * weights @ written_out(design, x, right)
    assert_allclose(design.gram(left, right, weights), expected, rtol=0, atol=1e-12)


def test_local_sums_are_symmetric_and_the_same_on_any_threads(always_local, mixed):
    design, _, weights = mixed
    blocks = design.bases.all
    alone = design.gram(blocks, blocks, weights)
    assert_array_equal(alone, alone.T)
    for count in (2, 7):
        with Threads(count) as threads:
            shared = replace(design, threads=threads).gram(blocks, blocks.copy(), weights)
        assert_array_equal(shared, alone)


def with_both_distances(bases, j, x):
    """Return a spline's fitted functions. In a wide interval, 1 − t would lose the digits of s."""
    knots = bases.basis[j].knots
    c = np.searchsorted(knots[1:-1], x, side="right")
    s, t = np.array([knots[c + 1] - x, x - knots[c]]) / np.diff(knots)[c]
    coef = bases.raw_coefficients(j, np.eye(bases.size[j]))
    return sum((s ** (3 - k) * t**k)[:, None] * coef[4 * c + k] for k in range(4))


@pytest.mark.parametrize("outliers", [[1e8], [-1e8], [1e4, 1e8], [-1e6, 1e6]])
def test_far_outliers_cost_local_sums_no_precision(always_local, outliers):
    z = np.random.default_rng(1).normal(size=(2, N))
    z[0, : len(outliers)] = outliers
    design, x = design_of([(z[0], {"df": 10}), (z[1], {"df": 10})])
    blocks = design.bases.all
    functions = np.hstack([with_both_distances(design.bases, j, x[j]) for j in blocks])
    expected = functions.T @ functions / N
    assert_allclose(design.gram(blocks, blocks, design.weights), expected, rtol=0, atol=1e-12)


def test_only_tall_data_is_summed_locally(mixed):
    bases = mixed[0].bases
    assert not worth_summing_locally(bases, bases.all, bases.all, 1000).any()
    chosen = worth_summing_locally(bases, bases.all, bases.all, 10**6)
    assert chosen[:2].all()
    assert not chosen[bases.kind == DENSE].any()


def test_an_interruption_stops_local_sums(always_local, mixed):
    design, _, weights = mixed
    threads = Threads()
    threads.progress.close()
    with pytest.raises(KeyboardInterrupt):
        replace(design, threads=threads).gram(np.arange(1), np.arange(1), weights)
