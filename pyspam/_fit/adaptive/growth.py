"""How many knots each smooth gets: a few at first, and more while the data ask for them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._design.design import learn_design
from pyspam._design.smoothers import MOST_SPLINE_DF
from pyspam._design.smoothers.knots import are_given
from pyspam._fit.adaptive.warm_up import WarmState

# The first df is this multiple of n^(1/5), nearly three times that of `spam`, since the prior and
# not the basis now smooths.
_DF_CONSTANT = 4.0
_MOST_FIRST_DF = 20
_ROWS_A_DF = 6  # a finer basis could show only noise
_FINER_MULTIPLES = (2, 4, 8)  # knots are quantiles, so a multiple of the df keeps the old knots
_LEVEL = 0.01  # the chance that any basis grows in vain, which costs only time
_MOST_TESTED = 300  # smooths, those with most effective df: each test learns three finer bases
_COST_OF_A_DF = 1.5  # among significant bases; below AIC's 2, since the prior shrinks spare df
_LEAST_CURVATURE = 1e-12  # as a share of the largest, so that working residuals stay finite
_FULL_SHARE = 0.8  # a curve that uses this much of its basis is held back by it


def can_grow(term: Term) -> bool:
    """Return whether a term is a spline whose knots are left to the fit."""
    is_spline = term.kind == "smooth" and term.options.get("bs", "cr") in ("cr", "cc")
    return is_spline and not are_given(term.options)


def df_limits(written: Sequence[Term], n: int) -> dict[int, int]:
    """Return the most df of each term that can grow, given its options as they were written."""
    most = int(np.clip(n // _ROWS_A_DF, 2, MOST_SPLINE_DF))
    limits = {}
    for k, term in enumerate(written):
        if can_grow(term):
            df = term.options.get("df", "auto")
            limits[k] = most if df == "auto" else int(df)
    return limits


def first_terms(terms: Sequence[Term], limits: dict[int, int], n: int) -> list[Term]:
    """Return the checked terms with the df at which they start."""
    first = min(round(_DF_CONSTANT * n**0.2), _MOST_FIRST_DF)
    return with_dfs(terms, {k: min(first, limit) for k, limit in limits.items()})


def with_dfs(terms: Sequence[Term], dfs: dict[int, int]) -> list[Term]:
    """Return the terms, with some of their df changed."""
    changed = list(terms)
    for k, df in dfs.items():
        options = _shared(tuple({**terms[k].options, "df": df}.items()))
        changed[k] = terms[k]._replace(options=options)
    return changed


@cache
def _shared(items: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    """Terms that share one object for their options are learned together, which is quicker."""
    return dict(items)


def wanted_dfs(state: WarmState, terms: Sequence[Term], limits: dict[int, int]) -> dict[int, int]:
    """Return a larger df for each smooth that is full, or along which the residuals still curve."""
    from scipy.special import chdtrc

    data = state.target.space.data
    bases = data.design.bases
    dfs = {k: terms[k].options["df"] for k in limits}
    # A block with fewer coefficients than its df has run out of distinct values.
    block_of = {
        k: j
        for j, k in enumerate(bases.term.tolist())
        if k in limits and dfs[k] < limits[k] and bases.size[j] >= dfs[k]
    }
    if not block_of:
        return {}
    edf = state.averages.edf
    block_of = dict(sorted(block_of.items(), key=lambda item: -edf[item[1]])[:_MOST_TESTED])
    blocks = np.array(list(block_of.values()))
    is_full = edf[blocks] > _FULL_SHARE * bases.size[blocks]
    wanted = {
        k: min(2 * dfs[k], limits[k]) for k, full in zip(block_of, is_full, strict=True) if full
    }

    residuals = _working_residuals(state)
    dispersion = max(state.averages.noise * data.weight, state.target.misfit * data.weight / data.n)
    threads = data.design.threads
    own_gain, own_df = _gains([terms[k] for k in block_of], residuals, threads)
    best_fall = np.zeros(len(block_of))
    tried = dfs
    for multiple in _FINER_MULTIPLES:
        finer = {k: min(multiple * dfs[k], limits[k]) for k in block_of}
        if all(finer[k] == tried[k] for k in block_of):
            break
        tried = finer
        finer_terms = with_dfs(terms, finer)
        gain, df = _gains([finer_terms[k] for k in block_of], residuals, threads)
        statistic = np.maximum(gain - own_gain, 0.0) / dispersion
        added = np.maximum(df - own_df, 1.0)
        is_significant = chdtrc(added, statistic) < _LEVEL / len(_FINER_MULTIPLES) / len(block_of)
        fall = statistic - _COST_OF_A_DF * added
        is_best = is_significant & (fall > best_fall)
        best_fall[is_best] = fall[is_best]
        wanted |= {k: finer[k] for k, best in zip(block_of, is_best, strict=True) if best}
    return wanted


def _working_residuals(state: WarmState) -> Sample:
    """Return the rows at hand, with the working residual as response and the working weights."""
    target = state.target
    data = target.space.data
    sample = data.sample
    eta = sample.offset + target.expansion.intercept
    data.design.add_curves(target.space.blocks, target.centre, eta)
    derivatives = data.family.derivatives(sample.y, sample.weights, eta)
    weights = np.maximum(derivatives.curvature, _LEAST_CURVATURE * derivatives.curvature.max())
    return replace(sample, y=derivatives.score / weights, weights=weights)


def _gains(terms: list[Term], residuals: Sample, threads: Threads) -> tuple[Floats, Floats]:
    """Return how far each term alone would lower the weighted sum of squares, and its df."""
    design = learn_design(terms, residuals, threads)
    bases = design.bases
    products = np.zeros(bases.width)
    design.project(bases.all, design.weights * residuals.y, products)
    term_of_column = np.repeat(bases.term, bases.size)
    squares = np.bincount(term_of_column, products**2, len(terms))
    dfs = np.bincount(term_of_column, minlength=len(terms))
    return residuals.weights.sum() * squares, dfs.astype(float)
