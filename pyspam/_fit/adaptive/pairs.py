"""The search for interactions: score pairs against the residual, fit the best, and repeat."""

from dataclasses import replace
from itertools import compress

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.errors import warn
from pyspam._common.terms import Term
from pyspam._design.term_options import MOST_ENTRIES, stored_columns
from pyspam._fit.adaptive.fit import Search
from pyspam._fit.adaptive.pair_scores import BinnedVariables
from pyspam._fit.adaptive.pair_terms import pair_term
from pyspam._formula import Spec
from pyspam._model.posterior import SUPPORTED

MOST_AUTO_PAIRS = 40
# With more variables than this, a pair needs a selected parent, among so many with the most df.
MOST_FOR_ALL_PAIRS = 120
_MOST_ROUNDS = 10
# A round fits this many new pairs, or as many as have been found if that is more. The best pair
# often explains what made the next ones look good.
_LEAST_BATCH = 4
# The quick score is cruder than the fit, so a pair is fitted if it falls short of even odds by no
# more than this logarithm.
_LENIENCE = 1.5


def find_pairs(search: Search, spec: Spec, most: int) -> None:
    """Add up to `most` supported interactions to the search's terms."""
    data = search.state.target.space.data
    mains = _main_effects(search)
    if len(mains) < 2 or data.is_flat:
        return
    binned = BinnedVariables.of(data.sample, [term.variables[0] for term in mains])
    n = data.n
    threads = data.design.threads
    del data  # the design is about to be replaced, and must not be held
    n_written = search.pools.n_written
    seen = {frozenset(term.variables) for term in search.terms}
    for _ in range(_MOST_ROUNDS):
        found = search.terms[n_written:]
        candidates = _candidates(search, mains)
        evidence = binned.evidence(candidates, search.state.target.expansion.residual, threads)
        count = min(max(_LEAST_BATCH, len(found)), most + _LEAST_BATCH - len(found))
        new = _best_terms(spec, mains, candidates, evidence, seen, count, n)
        new = _affordable(new, search.terms, spec, n)
        if not new:
            return
        search.pools = replace(search.pools, n_tried=len(candidates))
        search.change_terms(search.terms + new)
        supported = _supported(search, n_written, most)
        if len(supported) < len(found) + len(new):
            search.change_terms(search.terms[:n_written] + supported)
        if len(supported) == most or not any(term in supported for term in new):
            return


def _main_effects(search: Search) -> list[Term]:
    """Return one term for each variable that has a main effect and varies."""
    space = search.state.target.space
    mains: dict[int, Term] = {}
    for k in space.data.design.bases.term[space.blocks]:
        term = search.terms[k]
        if len(term.variables) == 1:
            mains.setdefault(term.variables[0], term)
    return list(mains.values())


def _candidates(search: Search, mains: list[Term]) -> Ints:
    """Return the pairs to try, as positions among the main effects."""
    count = len(mains)
    if count <= MOST_FOR_ALL_PAIRS:
        return np.column_stack(np.triu_indices(count, 1))
    state = search.state
    term_of_block = state.target.space.data.design.bases.term
    selected = [j for j in np.argsort(-state.edf) if state.inclusion[j] > SUPPORTED]
    position = {term.label: k for k, term in enumerate(mains)}
    labels = (search.terms[term_of_block[j]].label for j in selected)
    parents = [position[label] for label in labels if label in position][:MOST_FOR_ALL_PAIRS]
    pairs = np.column_stack([np.repeat(parents, count), np.tile(np.arange(count), len(parents))])
    pairs = np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1)
    return np.unique(pairs, axis=0).astype(np.int64)


def _best_terms(
    spec: Spec,
    mains: list[Term],
    candidates: Ints,
    evidence: Floats,
    seen: set[frozenset[int]],
    count: int,
    n: int,
) -> list[Term]:
    """Return the most promising pairs that are not among those `seen`, and add them there."""
    threshold = np.log(max(len(candidates), 1)) - _LENIENCE
    promising = np.flatnonzero(evidence > max(threshold, 0.0))
    terms = []
    for first, second in candidates[promising[np.argsort(-evidence[promising], kind="stable")]]:
        variables = frozenset(mains[first].variables + mains[second].variables)
        term = None if variables in seen else pair_term(spec, mains[first], mains[second], n)
        seen.add(variables)
        if term is not None:
            terms.append(term)
        if len(terms) == count:
            break
    return terms


def _affordable(new: list[Term], present: list[Term], spec: Spec, n: int) -> list[Term]:
    """Return the first of the new pairs, as far as the limit on all interactions has room."""
    entries = n * np.cumsum([stored_columns(term, spec.n_levels) for term in present + new])
    affordable = list(compress(new, entries[len(present) :] <= MOST_ENTRIES))
    if len(affordable) < len(new):
        warn(
            f"The search for interactions left out {new[len(affordable)].label}: rows times "
            f"columns of the interactions would pass {MOST_ENTRIES:,}. Search on a "
            "sample of the rows, and write the pairs that matter into the formula with a lower df."
        )
    return affordable


def _supported(search: Search, n_written: int, most: int) -> list[Term]:
    """Return the found pairs that the fit supports: if they are too many, the largest."""
    state = search.state
    bases = state.target.space.data.design.bases
    blocks = bases.all[(bases.term >= n_written) & (state.inclusion > SUPPORTED)]
    largest_first = np.argsort(-bases.norms(blocks, state.target.centre), kind="stable")
    return [search.terms[k] for k in np.sort(bases.term[blocks[largest_first[:most]]])]
