"""The sampler against formulas on whole matrices, which share no algebra with the kernel."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import gammaln, softmax

from pyspam._common.threads import Threads
from pyspam._design.design import learn_design
from pyspam._design.term_options import check_terms
from pyspam._fit.adaptive.chain import Chain, Draw
from pyspam._fit.adaptive.prior import ORDINARY, Scales, make_prior
from pyspam._fit.adaptive.shapes import learn_shapes
from pyspam._fit.adaptive.target import NO_GRAM, Space, Target
from pyspam._fit.rows import RowLikelihood
from pyspam._formula import read
from pyspam._kernels.gibbs import DETECTABLE, FIRST_CLEAR_SIZE
from pyspam._model.families import FAMILIES
from tests.direct import simulate


class Problem:
    """A small working model, packed for the sampler and also as whole matrices."""

    def __init__(self, formula, frame, family, on_gram=False):
        family = FAMILIES[family]
        n = len(frame)
        weights = np.linspace(0.5, 2, n)
        spec, rows = read(
            formula, frame, family=family, weights=weights, na_action="drop", context={}
        )
        design = learn_design(check_terms(spec.terms, spec.n_levels, n, n), rows.sample, Threads())
        data = RowLikelihood(design, rows.sample, family)
        self.bases = design.bases
        shapes = learn_shapes(self.bases, rows.sample.x)
        pools = np.full(len(spec.terms), ORDINARY)
        space = Space(data, shapes, pools, 0)
        if not on_gram:
            vars(space)["gram"] = NO_GRAM
        # Away from zero, so that the working weights vary.
        centre = np.random.default_rng(0).normal(0, 0.1, self.bases.width)
        expansion = data.expand(data.null.intercept, centre, self.bases.all)
        self.target = Target(space, centre, expansion)
        self.prior = make_prior(shapes, pools, 0, Scales(0.5 / n, 0.5), n)
        self.weight = data.weight
        self.roots = {j: r for each in shapes for j, r in zip(each.blocks, each.roots, strict=True)}

        w = expansion.weights
        basis = design.evaluate(self.bases.all, 0, np.ones(n)).T
        basis -= np.average(basis, axis=0, weights=w)
        z = basis @ centre + family.working_residual(rows.sample.y, expansion.eta)
        z -= np.average(z, weights=w)
        self.hessian = basis.T @ (w[:, None] * basis)
        self.products = basis.T @ (w * z)
        self.mean_square = w @ z**2

    def chain(self, seed=0):
        start = Draw.zero(self.bases.width, len(self.roots))
        period = np.ones(len(self.roots), np.int64)
        return Chain(self.target, self.prior, start, period, np.random.default_rng(seed))

    def choices(self, j):
        sizes = range(1, len(self.prior.sizes))
        return [(0, 0), *product(range(len(self.roots[j])), sizes)]

    def given(self, choices, noise):
        """Return the log evidence, the posterior mean, and which blocks are detectable."""
        covariance = np.zeros_like(self.hessian)
        is_detectable = []
        for j, (s, k) in enumerate(choices):
            own = self.bases.slice_of(j)
            covariance[own, own] = self.prior.sizes[k] * self.roots[j][s].T @ self.roots[j][s]
            signal = np.linalg.eigvals(covariance[own, own] @ self.hessian[own, own])
            is_detectable.append(np.linalg.norm(signal) > DETECTABLE * noise)
        widening = np.eye(len(covariance)) + covariance @ self.hessian / noise
        mean = np.linalg.solve(widening, covariance @ self.products / noise)
        evidence = 0.5 * (self.products @ mean / noise - np.linalg.slogdet(widening)[1])
        return evidence, mean, is_detectable

    def log_prior(self, choices):
        """Dirichlet-multinomial in the sizes. No two blocks here learn their shapes together."""
        prior = self.prior
        counts = np.bincount([k for _, k in choices], minlength=len(prior.sizes))
        log_prior = gammaln(prior.size_counts[ORDINARY] + counts).sum()
        for j, (s, k) in enumerate(choices):
            shares = prior.shape_counts[prior.shape_pool[j], : len(self.roots[j])]
            log_prior += np.log(shares[s] / shares.sum()) if k else 0.0
        return log_prior

    def exact(self, noises):
        """Return the posterior mean, inclusions and noise, for noises even in their logarithm."""
        logs, values = [], []
        for choices in product(*map(self.choices, range(len(self.roots)))):
            for noise in noises:
                evidence, mean, is_detectable = self.given(choices, noise)
                n = self.target.space.data.n
                null = -0.5 * ((n - 1) * np.log(noise) + self.mean_square / noise)
                logs.append(self.log_prior(choices) + evidence + null)
                values.append([*mean, *is_detectable, noise])
        expected = softmax(logs) @ np.array(values)
        return expected[: self.bases.width], expected[self.bases.width : -1], expected[-1]


@given(
    family=st.sampled_from(["gaussian", "binomial", "poisson"]),
    term=st.sampled_from(["s(x0)", "x2", "g", "s(x1, bs='cc')", "ti(x0, x1)", "s(x0, by=g)"]),
    seed=st.integers(0, 1000),
)
def test_one_update_equals_the_direct_version(family, term, seed):
    frame = simulate(80, 3, family, seed).assign(g=list("abcd") * 20)
    problem = Problem(f"y ~ {term}", frame, family)
    noise = problem.mean_square / 80 if family == "gaussian" else 1 / problem.weight
    mean, inclusion, _ = problem.exact([noise])
    averages = problem.chain().run(1)
    assert_allclose(averages.beta, mean, atol=2e-5)
    assert_allclose(averages.inclusion, inclusion, atol=1e-4)


@pytest.mark.parametrize(
    ("family", "on_gram"), [("gaussian", False), ("gaussian", True), ("poisson", False)]
)
def test_the_posterior_equals_the_one_found_by_enumeration(family, on_gram):
    frame = simulate(40, 3, family, seed=3)
    frame["near"] = frame.x0 + 0.7 * frame.x1
    problem = Problem("y ~ s(x0, df=3) + near", frame, family, on_gram)
    assert bool(problem.target.space.gram.size) == on_gram
    noises = [1 / problem.weight]
    if family == "gaussian":
        noises = problem.mean_square / 40 * np.geomspace(0.25, 3, 25)
    mean, inclusion, noise = problem.exact(noises)
    assert 0.1 < inclusion.min() < 0.9  # so that the test is not about a foregone conclusion
    averages = problem.chain().run(60_000)
    assert_allclose(averages.beta, mean, atol=0.005)
    assert_allclose(averages.inclusion, inclusion, atol=0.02)
    assert_allclose(averages.noise, noise, rtol=0.01)


def test_terms_that_share_shapes_follow_their_joint_prior():
    """The second curve's shape is as likely as its prior count plus the first's choice."""
    problem = Problem("y ~ s(x0, df=3) + s(x1, df=3)", simulate(60, 3, "poisson", 1), "poisson")
    counts = problem.prior.shape_counts[problem.prior.shape_pool[0]]
    independent = problem.log_prior

    def log_prior(choices):
        (first, first_size), (second, second_size) = choices
        if min(first_size, second_size) < FIRST_CLEAR_SIZE:
            return independent(choices)
        learned = (counts[second] + (first == second)) / (counts.sum() + 1)
        return independent(choices) + np.log(learned * counts.sum() / counts[second])

    problem.log_prior = log_prior
    mean, inclusion, _ = problem.exact([1 / problem.weight])
    averages = problem.chain().run(60_000)
    assert_allclose(averages.beta, mean, atol=0.003)
    assert_allclose(averages.inclusion, inclusion, atol=0.02)
