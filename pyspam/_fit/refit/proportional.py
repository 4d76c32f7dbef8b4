"""The score test of proportional hazards (Grambsch and Therneau, 1994), as in R's `cox.zph`.

A term's coefficients β become β + θ·g(t), for a transform g of time. At θ = 0, with the Schoenfeld
residuals s and the covariances V(t) of the basis in the risk sets, and sums over the events,

    u = Σ g·s,   I_k = Σ gᵏ·V,   χ² = uᵀ·(I_2 − I_1·I_0⁻¹·I_1)⁻¹·u.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._design.design import learn_design
from pyspam._model.risk_sets import RiskSets

TRANSFORMS = ("km", "rank", "identity", "log")
# Basis and g have a variance of 1, so a direction with less information an event has none.
_UNINFORMED = 1e-9


class ScaledResiduals(NamedTuple):
    """Estimates at each event of the multiple of each term that then holds, which should be 1.

    Attributes
    ----------
    values : (terms, events)
    variance : (terms,), that of an event of weight 1
    """

    values: Floats
    variance: Floats


def transformed_times(sample: Sample, transform: str) -> Floats:
    """Return g at each row's time. "km" is one less the Kaplan–Meier curve just before it."""
    time = sample.time
    assert time is not None
    if transform in ("identity", "log"):
        with np.errstate(divide="ignore"):
            return time if transform == "identity" else np.log(time)
    distinct, which, counts = np.unique(time, return_inverse=True, return_counts=True)
    n_earlier = np.cumsum(counts) - counts
    if transform == "rank":
        return (n_earlier + 0.5 * (counts + 1))[which]
    n_started = len(time) if sample.start is None else np.sort(sample.start).searchsorted(distinct)
    survival = np.cumprod(1.0 - np.bincount(which, sample.y) / (n_started - n_earlier))
    return 1.0 - np.append(1.0, survival)[which]


def score_tests(
    terms: Sequence[Term], sample: Sample, eta: Floats, g: Floats, threads: Threads
) -> tuple[Floats, Floats]:
    """Return the χ² and the df of each term and then of all, at the η of their unpenalised fit."""
    design = learn_design(terms, sample, threads)
    bases = design.bases
    blocks = bases.all[bases.size > 0]
    basis = design.evaluate(blocks, 0, np.ones(design.n))
    term_of = np.repeat(bases.term[blocks], bases.size[blocks])

    is_event = sample.y > 0.0
    g = np.where(is_event, g - g[is_event].mean(), 0.0)
    g /= g[is_event].std() or 1.0
    risk_sets = RiskSets(sample)
    hazards = risk_sets.hazards(sample.weights, eta)
    residuals = (risk_sets.schoenfeld_residuals(hazards, column) for column in basis)
    score = np.array([each @ (sample.weights * g) for each in residuals])
    plain, cross, square = (risk_sets.information(hazards, basis, g**k) for k in range(3))
    least = _UNINFORMED * float(sample.weights @ sample.y)
    explained = cross @ _inverse_root(plain, least)
    information = square - explained @ explained.T

    tested = [*(term_of == k for k in range(len(terms))), term_of >= 0]
    ratios = [score[own] @ _inverse_root(information[np.ix_(own, own)], least) for own in tested]
    statistics = [each @ each if len(each) else np.nan for each in ratios]
    return np.array(statistics), np.array([len(each) for each in ratios])


def scaled_residuals(curves: Floats, sample: Sample, eta: Floats) -> ScaledResiduals:
    """Return 1 + V̄⁻¹·s for the (terms, rows) `curves`, where V̄ is the mean of V over the events."""
    sizes = curves.std(axis=1, keepdims=True)
    sizes[sizes == 0.0] = 1.0
    curves = curves / sizes
    risk_sets = RiskSets(sample)
    hazards = risk_sets.hazards(sample.weights, eta)
    residuals = np.array([risk_sets.schoenfeld_residuals(hazards, each) for each in curves])
    mean = risk_sets.information(hazards, curves, sample.y) / (sample.weights @ sample.y)
    root = _inverse_root(mean, _UNINFORMED) / sizes
    values = 1.0 + root @ (root * sizes).T @ residuals[:, sample.y > 0.0]
    return ScaledResiduals(values, np.sum(root**2, axis=1))


def _inverse_root(matrix: Floats, least: float) -> Floats:
    """Return a root of the pseudo-inverse, with a column for each eigenvalue above `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, values > least] / np.sqrt(values[values > least])
