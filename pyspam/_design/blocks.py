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
from pyspam._design.smoothers.missing import with_missing
from pyspam._design.smoothers.product import Product

_ENTRIES_AT_A_TIME = 250_000  # enough to hide Python's cost, few enough to stay in cache


class Block(NamedTuple):
    """A basis of one term. A constant term has none, and `df="auto"` several, smallest first."""

    term: int
    basis: Basis


class _Margin(NamedTuple):
    """One variable's functions in an interaction: raw coefficients `span`, less `centre`."""

    basis: Basis
    span: Floats
    centre: Floats


def learn_blocks(terms: Sequence[Term], sample: Sample, threads: Threads) -> list[Block]:
    """Return the blocks, in the order of their terms."""
    x = sample.x
    weights = sample.weights / sample.weights.sum()
    ends_differ = (x[:, 0] != x[:, -1]).tolist()  # which shows at once that most variables vary
    incomplete = set()
    if sample.has_missing:
        incomplete = {k for k, values in enumerate(x) if np.isnan(values).any()}

    bases: dict[int, list[Basis]] = {}
    alone = []
    alike = defaultdict(list)  # smooths with the same options are learned together
    for k, term in enumerate(terms):
        variable = term.variables[0]
        if term.kind == "random":  # its effects are no part of the design
            continue
        if term.kind != "smooth" or variable in incomplete:
            alone.append(k)
        elif ends_differ[variable] or np.ptp(x[variable]) > 0.0:
            alike[id(term.options)].append(k)

    def learn_each(part: slice) -> None:
        for k in alone[part]:
            threads.progress.advance()
            bases[k] = _learn_alone(terms[k], sample, weights)

    threads.split(learn_each, len(alone), len(alone) * x.shape[1])
    for members in alike.values():
        learn_part = partial(_learn_together, [terms[k] for k in members], x, weights)
        cost = len(members) * x.shape[1]
        parts = threads.split(learn_part, len(members), cost, _ENTRIES_AT_A_TIME)
        bases.update(zip(members, (each for part in parts for each in part), strict=True))
    return [Block(k, basis) for k in sorted(bases) for basis in bases[k]]


def _learn_together(
    smooths: list[Term], x: Floats, weights: Floats, part: slice
) -> list[list[Basis]]:
    chosen = smooths[part]
    first = chosen[0]
    try:
        return learn(x[[term.variables[0] for term in chosen]], weights, first.options)
    except SpamError as error:
        where = first.label if len(chosen) == 1 else f"{first.label} or a term like it"
        raise SpamError(f"In {where}: {error}") from error


def _learn_alone(term: Term, sample: Sample, weights: Floats) -> list[Basis]:
    """Learn a term from the rows that have its values, and extend it to any that lack them."""
    x = sample.x[list(term.variables)]
    n_levels = sample.n_levels[list(term.variables)].tolist()
    present = ~np.isnan(x).any(axis=0)
    try:
        if present.all():
            return _learn_term(term, x, n_levels, weights)
        if not present.any():
            return []
        shares = weights[present] / weights[present].sum()
        bases = _learn_term(term, x.compress(present, axis=1), n_levels, shares)
    except SpamError as error:
        raise SpamError(f"In {term.label}: {error}") from error
    # If the values that are present do not vary, being missing is all there is to fit.
    return [with_missing(basis) for basis in bases or [Levels(0)]]


def _learn_term(term: Term, x: Floats, n_levels: list[int], weights: Floats) -> list[Basis]:
    varies = np.ptp(x, axis=1) > 0.0
    must_vary = {"tensor": varies, "product": varies[:0]}.get(term.kind, varies[:1])
    if not must_vary.all():
        return []
    if term.kind == "smooth":
        return learn(x, weights, term.options)[0]
    if term.kind == "linear":
        return [Line(float(np.einsum("i,i", weights, x[0])))]
    if term.kind == "factor":
        return [Levels.of(x[0], n_levels[0])]
    margins = _margins(term, x, n_levels, weights)
    product = Product(
        margins=[margin.basis for margin in margins],
        maps=[margin.span for margin in margins],
        centres=[margin.centre for margin in margins],
    )
    return [product]


def _margins(term: Term, x: Floats, n_levels: list[int], weights: Floats) -> list[_Margin]:
    if term.kind == "tensor":
        pairs = zip(x, term.options["margins"], strict=True)
        return [_smooth_margin(values, weights, options) for values, options in pairs]
    if term.kind == "varying":
        # As in mgcv: a centred curve for each level, or a whole curve that multiplies a number.
        return [
            _smooth_margin(x[0], weights, term.options, with_constant=n_levels[1] == 0),
            _plain_margin(x[1], n_levels[1], contrasts=False),
        ]
    return list(map(_plain_margin, x, n_levels, term.options["contrasts"]))


def _smooth_margin(
    x: Floats, weights: Floats, options: Options, with_constant: bool = False
) -> _Margin:
    basis = learn(x[None], weights, options)[0][0]
    span = basis.span()
    centre = np.einsum("i,ia", weights, basis.evaluate(x[None], span))
    if with_constant:  # a function that is zero, less −1
        return _Margin(basis, np.pad(span, ((0, 0), (0, 1))), np.append(centre, -1.0))
    return _Margin(basis, span, centre)


def _plain_margin(x: Floats, n_levels: int, contrasts: bool) -> _Margin:
    """Return a number as it is, or a factor's indicators, coded as R's `model.matrix` does."""
    if not n_levels:
        line = Line(0.0)
        return _Margin(line, line.span(), np.zeros(1))
    levels = Levels.of(x, n_levels)
    span = levels.span() if contrasts else np.eye(n_levels)[:, levels.present]
    return _Margin(levels, span, np.zeros(span.shape[1]))
