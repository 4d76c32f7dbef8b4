"""Screen and clean (Wasserman and Roeder, 2009)."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyspam._api.refit import selected_spec, unpenalised
from pyspam._api.request import Request, callers_scope
from pyspam._api.results import SpamResults
from pyspam._api.spam import spam
from pyspam._common.arrays import Ints
from pyspam._common.errors import SpamError
from pyspam._common.validation import require_positive
from pyspam._fit.selection.folds import shuffled
from pyspam._formula import Rows
from pyspam._results.checks import warn_about
from pyspam._results.model import Choice

# The χ² tests of other families need more rows to a coefficient than the exact F test does.
_ROWS_A_DF = {"gaussian": 2, "binomial": 10, "poisson": 5}


def screen_and_clean(
    formula: str, data: Any, alpha: float = 0.05, seed: int | None = 0, **options: Any
) -> SpamResults:
    """Select terms on a random half of the rows, and test them on the other half.

    The chance of keeping any false term is at most `alpha` if the screening finds all true terms.
    The cleaning half fits the screened terms without a penalty, and keeps those that pass a
    Bonferroni test. Terms with `penalty` 0 are always kept.

    Parameters
    ----------
    formula, data
        As for `spam`.
    alpha : float
        The family-wise error rate.
    seed : int or None
        The seed of the split, which is stratified for a binomial response, and of the folds.
    **options
        Any option of `spam`, for the screening. `select` is "cv" by default. Screening stops at
        an earlier step if the cleaning half has too few rows for the chosen one.

    Returns
    -------
    SpamResults
        The kept terms, fitted to the cleaning half as by `SpamResults.refit`. Its `terms` has a
        row for every screened term, with the cleaning test's `statistic` and unadjusted `p_value`.
    """
    require_positive("alpha", alpha, 1.0)
    defaults = (spam.__kwdefaults__ or {}) | {"select": "cv", "seed": seed}
    if unknown := options.keys() - defaults.keys():
        raise TypeError(f"screen_and_clean() got an unexpected keyword argument {min(unknown)!r}")
    if options.get("context") is None:
        options["context"] = callers_scope()
    request = Request(formula, **defaults | options)
    spec, rows, index = request.read(data)
    used = np.flatnonzero(rows.sample.weights)
    if len(used) < 10:
        raise SpamError(f"screen_and_clean needs 10 rows or more, and has {len(used)}.")
    order = used[shuffled(rows.sample.y[used], request.family == "binomial", seed)]
    screened = request.fit(spec, _part(rows, order[::2]), index)
    step = screened.choose(request.select)[0]
    affordable = (
        screened.path.table["df"][: step + 1] * _ROWS_A_DF[request.family] <= len(used) // 2
    )
    step = int(np.flatnonzero(affordable).max(initial=0))

    spec, cleaning = selected_spec(screened, step), _part(rows, order[1::2])
    tests = unpenalised(screened, spec, cleaning, "").require_inference("tests")
    penalty, active = screened.settings.multipliers, screened.active(step)
    is_free = np.zeros(len(active), bool) if penalty is None else penalty[active] == 0.0
    threshold = alpha / max(int(np.count_nonzero(~is_free)), 1)
    kept = np.flatnonzero(is_free | (tests.p_value <= threshold))
    note = (
        f"Screening on {len(order[::2]):,} other rows chose {len(active):,} of "
        f"{len(screened.spec.terms):,} terms. The p-values are from fitting all of those to "
        f"these rows. Terms with p ≤ {threshold:.3g} were kept (Bonferroni, α = {alpha:g})."
    )
    cleaned = unpenalised(screened, spec, cleaning, note, kept)
    inference = replace(
        cleaned.require_inference("tests"), statistic=tests.statistic, p_value=tests.p_value
    )
    cleaned = replace(cleaned, inference=inference)
    warn_about(cleaned, 0)
    return SpamResults(cleaned, Choice(0, "unpenalised"))


def _part(rows: Rows, chosen: Ints) -> Rows:
    chosen, kept = np.sort(chosen), np.zeros_like(rows.kept)
    kept[np.flatnonzero(rows.kept)[chosen]] = True
    return replace(rows, sample=rows.sample.take(chosen), index=rows.index[chosen], kept=kept)
