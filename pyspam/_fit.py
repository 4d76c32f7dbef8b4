"""The entry point."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyspam._criteria import CRITERIA
from pyspam._errors import SpamError, require_choice
from pyspam._families import FAMILIES
from pyspam._formula import read
from pyspam._options import read_lam, read_penalty, require_count, require_positive
from pyspam._path import Settings, fit_path
from pyspam._progress import Progress
from pyspam._results.checks import warn_about
from pyspam._results.fitted import Fitted
from pyspam._results.results import SpamResults
from pyspam._smoothers import check_options
from pyspam._terms import Term
from pyspam._threads import Threads, available_cores


def spam(
    formula: str,
    data: pd.DataFrame | Mapping[str, ArrayLike],
    *,
    family: str = "gaussian",
    lam: ArrayLike | None = None,
    n_lam: int | None = None,
    lam_min_ratio: float | None = None,
    select: str = "cp",
    weights: str | ArrayLike | None = None,
    penalty: Mapping[str, float] | str | None = None,
    sigma2: float | None = None,
    na_action: str = "drop",
    extrapolate: str = "constant",
    tol: float | None = None,
    max_iter: int = 2000,
    n_threads: int | None = None,
    progress: bool | None = None,
    context: Mapping[str, Any] | None = None,
) -> SpamResults:
    """Fit a sparse additive model over a path of penalties, and choose one.

    The objective is deviance / (2n) + λ Σ ‖f_j‖, where ‖f‖ is a term's root mean square.

    Parameters
    ----------
    formula : str
        For example ``"y ~ s(a) + s(b, df=4) + c + C(g)"``, or ``"y ~ s(.)"`` for every column.
    data : DataFrame or dict of arrays
        It is never changed.
    family : {"gaussian", "binomial", "poisson"}
        A binomial response is 0/1, boolean, two labels, proportions with `weights`, or
        ``cbind(successes, failures)``.
    lam : float or sequence of float, optional
        The values of λ, which are fitted from the largest down. By default, a geometric grid from
        the least λ at which every penalised term is zero.
    n_lam : int, optional
    lam_min_ratio : float, optional
        The grid's length (50) and its last value over its first (0.01). If either is given,
        exactly that grid is solved. Otherwise the path stops once df reaches n, and goes on
        while the criterion still falls.
    select : {"cp", "gcv", "aic", "bic", "ebic"}
        The criterion that chooses λ.
    weights : str or array-like, optional
        Prior weights as in R's ``glm``, or the name of their column.
    penalty : dict or "df", optional
        A multiplier of λ by term label, where 0 leaves the term unpenalised; or "df" for √df.
    sigma2 : float, optional
        The known variance of a gaussian response. By default RSS / (n - df) at the least GCV.
    na_action : {"drop", "raise"}
        What to do with rows that lack a value.
    extrapolate : {"constant", "linear"}
        What a smooth does outside its training range.
    tol : float, optional
        How far, relative to λ, a term may be from its optimality condition. By default
        0.001, or 0.01 where rows times terms exceed 500,000.
    max_iter : int
        The most backfitting sweeps at one λ.
    n_threads : int, optional
        By default, every core available. It does not change the result.
    progress : bool, optional
        By default, a bar appears after two seconds on a terminal or in a notebook.
    context : mapping, optional
        Functions and constants that the formula names. By default, the caller's scope.

    Returns
    -------
    SpamResults
        The whole path, standing at the chosen λ.

    Raises
    ------
    SpamError
        If the formula, the data or an option cannot be used.

    Warns
    -----
    SpamWarning
        If a step does not converge, or the classes are separated.
    """
    require_choice("family", family, FAMILIES)
    require_choice("select", select, CRITERIA)
    require_choice("na_action", na_action, ("drop", "raise"))
    require_choice("extrapolate", extrapolate, ("constant", "linear"))
    if tol is not None:
        require_positive("tol", tol, 1.0)
    require_count("max_iter", max_iter, 10**9)
    n_threads = available_cores() if n_threads is None else n_threads
    require_count("n_threads", n_threads, 4096)
    if n_lam is not None:
        require_count("n_lam", n_lam, 10_000)
    if lam_min_ratio is not None:
        require_positive("lam_min_ratio", lam_min_ratio, 1.0)
    if lam is not None and not (n_lam is lam_min_ratio is None):
        raise SpamError("Give either lam, or n_lam and lam_min_ratio.")
    if sigma2 is not None:
        require_positive("sigma2", sigma2)
        if family != "gaussian":
            raise SpamError(f"sigma2 is for the gaussian family. Leave it out for {family}.")
    if not isinstance(progress, bool | None):
        raise SpamError(f"progress must be True, False or None, not {progress!r}.")
    if context is None:
        caller = sys._getframe(1)
        context = ChainMap(dict(caller.f_locals), caller.f_globals)
    elif not isinstance(context, Mapping):
        raise SpamError(f"context must be a dict of names, not {type(context).__name__}.")

    spec, rows = read(
        formula, data, family=family, weights=weights, na_action=na_action, context=context
    )
    spec = replace(spec, terms=_checked(spec.terms))
    if tol is None:
        # The objective's error goes with tol², so further digits are bought only where cheap.
        tol = 1e-3 if len(rows.index) * len(spec.terms) <= 500_000 else 1e-2
    settings = Settings(
        FAMILIES[family],
        None if lam is None else read_lam(lam),
        n_lam,
        lam_min_ratio,
        select,
        read_penalty(penalty, spec.terms),
        sigma2,
        max(float(tol), 1e-10),
        int(max_iter),
    )
    sample = rows.sample
    if not sample.weights.all():
        sample = sample.take(np.flatnonzero(sample.weights))
    with Threads(int(n_threads), Progress(progress)) as threads:
        path = fit_path(spec.terms, sample, settings, threads)
    fitted = Fitted(spec, rows, settings, path, extrapolate == "linear")
    step, how = fitted.choose(select)
    warn_about(fitted, step)
    return SpamResults(fitted, step, how)


def _checked(terms: list[Term]) -> list[Term]:
    """Return the terms with their smoothers' options in standard form."""
    standard: dict[int, Mapping[str, Any]] = {}
    for term in terms:
        if len(term.variables) > 1:
            raise SpamError(f"Interactions such as {term.label} are not supported. Leave it out.")
        if term.kind == "smooth" and id(term.options) not in standard:
            try:
                standard[id(term.options)] = check_options(term.options)
            except SpamError as error:
                raise SpamError(f"In {term.label}: {error}") from error
    return [Term(*term[:3], standard.get(id(term.options), term.options)) for term in terms]
