"""From terms and training rows to blocks: the bases that are penalised as one group each."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._design.smoothers import learn
from pyspam._design.smoothers.basis import Basis, Levels, Line, Options
from pyspam._design.smoothers.missing import with_gap
from pyspam._design.smoothers.product import Product

_CHUNK = 250_000  # cells learned together: enough to hide Python, few enough to stay in cache


class Block(NamedTuple):
    """A basis of one term. A constant term has none, and `df="auto"` several, smallest first."""

    term: int
    basis: Basis


def learn_blocks(terms: Sequence[Term], sample: Sample, threads: Threads) -> list[Block]:
    """Return the blocks, in the order of their terms."""
    x, weights = sample.x, sample.weights / sample.weights.sum()
    varies = (x[:, 0] != x[:, -1]).tolist()
    gaps = set(np.flatnonzero(np.isnan(x).any(axis=1)).tolist()) if sample.has_missing else set()
    bases: list[list[Basis]] = [[]] * len(terms)
    alike = defaultdict(list)
    for k, term in enumerate(terms):
        row = term.variables[0]
        if term.kind == "smooth" and row not in gaps:
            if varies[row] or np.ptp(x[row]) > 0.0:
                alike[id(term.options)].append(k)
            continue
        threads.progress.advance()
        values, n_levels = x[list(term.variables)], sample.n_levels[list(term.variables)].tolist()
        try:
            if gaps.isdisjoint(term.variables):
                bases[k] = _learn_term(term, values, n_levels, weights)
            elif (present := ~np.isnan(values).any(axis=0)).any():
                share = weights[present] / weights[present].sum()
                found = _learn_term(term, values[:, present], n_levels, share)
                # With one value and gaps, the gaps are all there is to fit.
                bases[k] = [with_gap(basis) for basis in found or [Levels(0)]]
        except SpamError as error:
            raise SpamError(f"In {term.label}: {error}") from error

    def learn_some(members: list[int], part: slice) -> None:
        chosen = members[part]
        first = terms[chosen[0]]
        try:
            found = learn(x[[terms[k].variables[0] for k in chosen]], weights, first.options)
        except SpamError as error:
            where = first.label if len(chosen) == 1 else f"{first.label} or a term like it"
            raise SpamError(f"In {where}: {error}") from error
        for k, ladder in zip(chosen, found, strict=True):
            bases[k] = ladder

    for members in alike.values():
        threads.split(partial(learn_some, members), len(members), len(members) * x.shape[1], _CHUNK)
    return [Block(k, basis) for k, ladder in enumerate(bases) for basis in ladder]


def _learn_term(term: Term, x: Floats, n_levels: list[int], weights: Floats) -> list[Basis]:
    varies = np.ptp(x, axis=1) > 0.0
    if not (varies.all() if term.kind == "tensor" else varies[0] or term.kind == "product"):
        return []
    if term.kind == "smooth":
        return learn(x, weights, term.options)[0]
    if term.kind == "linear":
        return [Line(float(np.einsum("i,i", weights, x[0])))]
    if term.kind == "factor":
        return [Levels.of(x[0], n_levels[0])]
    if term.kind == "tensor":
        pairs = zip(x, term.options["margins"], strict=True)
        margins = [_smooth_margin(row, weights, options) for row, options in pairs]
    elif term.kind == "varying":
        # As in mgcv: a centred curve for each level, or a whole curve that multiplies a number.
        margins = [
            _smooth_margin(x[0], weights, term.options, with_constant=not n_levels[1]),
            _plain_margin(x[1], n_levels[1], contrasts=False),
        ]
    else:
        margins = list(map(_plain_margin, x, n_levels, term.options["contrasts"]))
    return [Product(*map(list, zip(*margins, strict=True)))]


_Margin = tuple[Basis, Floats, Floats]


def _smooth_margin(
    x: Floats, weights: Floats, options: Options, with_constant: bool = False
) -> _Margin:
    ((basis,),) = learn(x[None], weights, options)
    span = basis.span()
    centre = np.einsum("i,ia", weights, basis.evaluate(x[None], span))
    if with_constant:
        return basis, np.pad(span, ((0, 0), (0, 1))), np.r_[centre, -1.0]
    return basis, span, centre


def _plain_margin(x: Floats, n_levels: int, contrasts: bool) -> _Margin:
    """Return a number as it is, or a factor's indicators, coded as R's `model.matrix` does."""
    if not n_levels:
        return Line(0.0), Line(0.0).span(), np.zeros(1)
    basis = Levels.of(x, n_levels)
    span = basis.span() if contrasts else np.eye(n_levels)[:, basis.present]
    return basis, span, np.zeros(span.shape[1])
