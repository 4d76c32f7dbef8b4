"""Estimates that are really infinite.

If a term can move a group of rows alone, and all their responses lie on one bound of the mean, the
likelihood rises for ever as their η goes to ±∞. Only a penalty stops it. Without one the solver
stops somewhere, and the estimate and its standard error mean nothing.

A partial likelihood does the same if a term can give every event the highest η of its risk set.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints, Mask
from pyspam._common.text import listing
from pyspam._model.risk_sets import RiskSets
from pyspam._results.labels import MISSING, level_names
from pyspam._results.notes.fit_at_step import FitAtStep

_FIRST_ROWS = 200  # they show that most columns have many values, without a sort of all rows
_DF_TOLERANCE = 0.01  # a bandwidth or a penalty meets its df only approximately
_VANISHING_RATIO = np.exp(-12.0)  # a mean this far below the others has run away
_ROUNDING = 1e-9  # of a term's range: values that differ by less are equal


class _Groups(NamedTuple):
    """The levels or cells of a term.

    Attributes
    ----------
    values : (the term's variables, groups)
    of_row : (rows,), each row's group
    is_free : (groups,), whether the model can move the group without moving other rows
    """

    values: Floats
    of_row: Ints
    is_free: Mask


def separated_classes(fit: FitAtStep) -> list[str]:
    """Report what the solver found: that the fit splits the classes."""
    if not fit.path.separated[fit.step]:
        return []
    if fit.family.has_risk_sets:
        if fit.fitted.rows is not None and levels_without_events(fit):
            return []  # that note names the term
        return [
            "The terms put all or part of the events in their exact order, so some hazard ratios "
            "are too extreme, and without a penalty infinite. Use a larger lam or fewer degrees of "
            "freedom, or drop any term that is a function of the time."
        ]
    return [
        "The classes are separated on all or part of the training rows, so the fitted "
        "probabilities are too extreme. Use a larger lam, or fewer degrees of freedom."
    ]


def levels_without_events(fit: FitAtStep) -> list[str]:
    """Name the levels and cells of unpenalised terms whose responses all lie on a bound."""
    sentences = []
    for finding, is_off_bound in _bounds(fit):
        names = list(_groups_on_bound(fit, is_off_bound))
        if names:
            sentences.append(f"{finding} in {listing(names)}.")
    if not sentences:
        return _terms_that_order_the_events(fit)
    return [
        f"{' '.join(sentences)} Without a penalty such an effect is really infinite, so the "
        "estimates and standard errors that involve it mean nothing. Merge the level with "
        "another, drop its rows or the term, or keep the term penalised."
    ]


def _terms_that_order_the_events(fit: FitAtStep) -> list[str]:
    """Name the unpenalised terms along which a partial likelihood rises for ever."""
    unpenalised = [k for k in fit.active if fit.is_unpenalised(k)]
    if not (fit.family.has_risk_sets and unpenalised):
        return []
    risk_sets = RiskSets(fit.sample)
    terms = [k for k in unpenalised if _orders_events(fit, k, risk_sets, unpenalised)]
    if not terms:
        return []
    return [
        f"The likelihood is monotone in {fit.labels(terms)}: the events come in the exact order of "
        "its values, or of a split of its levels. Without a penalty such a hazard ratio is really "
        "infinite, so its estimate and standard error mean nothing. Keep the term penalised, or "
        "drop it."
    ]


def _orders_events(fit: FitAtStep, k: int, risk_sets: RiskSets, unpenalised: list[int]) -> bool:
    """Try term k's fitted values as the direction, and each split of any levels by those values."""
    x = fit.sample.x[list(fit.terms[k].variables)]
    values = fit.fitted.curve(k, fit.step).values(x)[:, 0]
    groups = _groups_of(fit, k, fit.rows.sample.weights > 0.0, unpenalised)
    if groups is None or not groups.is_free.all():
        return risk_sets.rises_for_ever(values, _ROUNDING)
    effects = np.empty(len(groups.is_free))
    effects[groups.of_row] = values
    ranks = np.argsort(np.argsort(effects))
    return bool(risk_sets.splits_for_ever(ranks[groups.of_row]).any())


def vanishing_means(fit: FitAtStep) -> list[str]:
    """Note a refit whose means run to zero although no single level is to blame."""
    family = fit.family
    # For classes and events, the solver's own test of separation covers this.
    if fit.fitted.inference is None or family.is_discrete or family.mean_bounds[0] != 0.0:
        return []
    if family.can_leave_range:  # a mean of zero has a finite η there
        return []
    means = family.link.mean(fit.eta)
    typical = min(np.median(means), 1.0)
    if means.min() >= _VANISHING_RATIO * typical or levels_without_events(fit):
        return []
    return [
        "Some fitted means are all but zero, so their estimates are really infinite. Use fewer "
        "degrees of freedom, or the penalised fit."
    ]


def _bounds(fit: FitAtStep) -> Iterator[tuple[str, Mask]]:
    """Yield for each bound the words for a group on it, and which rows' responses lie off it."""
    family = fit.family
    y = fit.rows.sample.y
    if family.n_curves > 1:
        for code, label in enumerate(fit.fitted.spec.classes or ()):
            yield f"No {label!r}", y == code
        return
    for bound, finding in zip(family.mean_bounds, ("No events", "Only events"), strict=True):
        if np.isfinite(bound):
            yield finding if family.is_discrete else f"Every response is {bound:g}", y != bound


def _groups_on_bound(fit: FitAtStep, is_off_bound: Mask) -> Iterator[str]:
    """Yield the name of each free group in which no fitted response lies off a bound."""
    unpenalised = [k for k in fit.active if fit.is_unpenalised(k)]
    if not unpenalised:
        return
    sample = fit.rows.sample
    is_fitted = sample.weights > 0.0
    is_off_bound = is_off_bound[is_fitted]
    if not is_off_bound.any():
        return  # the response is constant, which has a note of its own
    for k in unpenalised:
        groups = _groups_of(fit, k, is_fitted, unpenalised)
        if groups is None:
            continue
        rows_off_bound = np.bincount(groups.of_row, is_off_bound)
        for group in np.flatnonzero(groups.is_free & (rows_off_bound == 0)):
            yield _group_name(fit, k, groups.values[:, group])


def _groups_of(fit: FitAtStep, k: int, is_fitted: Mask, unpenalised: list[int]) -> _Groups | None:
    """Return the groups of term k among the fitted rows, or None if it moves none alone."""
    term = fit.terms[k]
    if term.kind == "product":
        return _cells(fit, k, is_fitted, unpenalised)
    if len(term.variables) > 1:
        return None
    x = fit.rows.sample.x[term.variables[0]]
    # With a degree of freedom for each value but one, any term is a factor.
    df = fit.dfs[k] / fit.family.n_free_curves
    levels = _levels(x, is_fitted, most=int(df + _DF_TOLERANCE) + 1)
    if levels is not None:
        values, of_row = levels
        return _Groups(values[None], of_row, np.ones(len(values), bool))
    if not fit.path.predictor.curves[k].sees_missing:
        return None
    # Group 0 holds the rows that lack a value, and group 1 all the others.
    is_present = ~np.isnan(x[is_fitted])
    return _Groups(np.array([[np.nan, 0.0]]), is_present.astype(np.intp), np.array([True, False]))


def _levels(x: Floats, is_fitted: Mask, most: int) -> tuple[Floats, Ints] | None:
    """Return the distinct values and each row's position among them, if they are at `most`."""
    if len(np.unique(x[:_FIRST_ROWS][is_fitted[:_FIRST_ROWS]])) > most:
        return None
    fitted_x = x[is_fitted]
    values = np.unique(fitted_x)
    if len(values) > most:
        return None
    return values, np.searchsorted(values, fitted_x)


def _cells(fit: FitAtStep, k: int, is_fitted: Mask, unpenalised: list[int]) -> _Groups | None:
    """Return the cells of an interaction of factors and two-valued numbers.

    A cell is free if for each variable the interaction has a column that marks the cell's level,
    or the model also holds the interaction without that variable.
    """
    term = fit.terms[k]
    sample = fit.rows.sample
    margins = []
    for variable in term.variables:
        levels = _levels(sample.x[variable], is_fitted, most=sample.n_levels[variable] or 2)
        if levels is None:
            return None
        margins.append(levels)
    shape = [len(values) for values, _ in margins]
    cell_of_row = np.ravel_multi_index([of_row for _, of_row in margins], shape)
    cells, of_row = np.unique(cell_of_row, return_inverse=True)
    positions = np.unravel_index(cells, shape)

    held = {frozenset(fit.terms[other].variables) for other in unpenalised}
    is_free = np.ones(len(cells), bool)
    cell_values = []
    for j, variable in enumerate(term.variables):
        values = margins[j][0]
        cell_values.append(values[positions[j]])
        if frozenset(term.variables) - {variable} in held:
            continue
        if not sample.n_levels[variable]:
            is_free &= (cell_values[j] != 0.0) & (0.0 in values)
        elif term.options["contrasts"][j]:
            is_free &= positions[j] > 0
    return _Groups(np.array(cell_values), of_row, is_free)


def _group_name(fit: FitAtStep, k: int, values: Floats) -> str:
    """Return a name such as g:h[a:b], in the manner of the coefficients."""
    term = fit.terms[k]
    names = []
    for variable, value in zip(term.variables, values, strict=True):
        levels = level_names(fit.fitted.spec.variables[variable])
        if np.isnan(value):
            names.append(MISSING)
        elif levels:
            names.append(levels[int(value)])
        else:
            names.append(f"{value:g}")
    return f"{term.label}[{':'.join(names)}]"
