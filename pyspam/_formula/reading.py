"""The first reading of a formula against its training frame."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import UNSEEN, Sample
from pyspam._common.text import listing
from pyspam._formula.advice import refuse_r_prefix
from pyspam._formula.frame import Table
from pyspam._formula.groups import with_groups_found
from pyspam._formula.notes import data_notes, dropped_rows_warnings
from pyspam._formula.numbers import require_spread
from pyspam._formula.outcome_checks import lost_classes, response_on_the_right
from pyspam._formula.parsing import parse
from pyspam._formula.response import read_outcome, weights_column
from pyspam._formula.rows import Rows, require_enough
from pyspam._formula.sides import formula_text, split_sides
from pyspam._formula.spec import Spec
from pyspam._formula.terms import TermBuilder, apply_removals
from pyspam._formula.variable import Variable
from pyspam._formula.written import SummandReader
from pyspam._model.families import Family


def read(
    formula: Any,
    data: Any,
    *,
    family: Family,
    weights: Any,
    na_action: str,
    context: Mapping[str, Any],
) -> tuple[Spec, Rows]:
    """Read the formula against the frame, and copy out the rows to fit.

    Parameters
    ----------
    formula : str or formulaic.Formula
    data : frame
    family : Family
    weights, na_action, context
        As for `pyspam.spam`.

    Returns
    -------
    spec : Spec
        The terms, and how to compute their variables from any frame.
    rows : Rows
        The rows to fit as arrays, with notes on what was done and on what looks amiss.
    """
    table = Table(data)
    spec = interpret(formula, table, family, weights, na_action, context)
    rows, usable = spec.gather(table, weights, None, "raise")
    sample = rows.sample
    n_usable = int(usable.sum())
    require_enough(len(sample.y), n_usable, len(table), rows.missing)
    if not sample.weights.any():
        raise SpamError("Every row has zero weight or zero trials. Give some a positive one.")
    warnings = lost_classes(spec, table, rows, usable)
    try:
        spec.outcome.require_fittable(sample.weighted())
    except SpamError as error:
        if warnings:  # the family would blame the response, and not the missing values
            raise SpamError(" ".join(warnings)) from error
        raise
    require_spread(sample.x, [variable.name for variable in spec.variables])
    require_spread(sample.y[None], [spec.response])

    notes = list(rows.notes)
    shrunk = _drop_unused_levels(spec.variables, sample)
    if shrunk:
        notes.append(f"Levels that occur only in dropped rows are left out of {listing(shrunk)}.")
    notes += data_notes(spec, sample, table)
    notes += spec.outcome.family.response_notes(spec.response, sample.weighted())
    warnings += dropped_rows_warnings(spec, rows.missing, len(sample.y), n_usable)
    warnings += response_on_the_right(spec)
    return spec, replace(rows, notes=notes, warnings=warnings)


def interpret(
    formula: Any,
    table: Table,
    family: Family,
    weights: Any,
    na_action: str,
    context: Mapping[str, Any],
) -> Spec:
    """Work out the terms, and how each variable is read. The arguments are those of `read`."""
    text = formula_text(formula)
    left, right = split_sides(text)
    refuse_r_prefix(text)
    if len(table) == 0:
        raise SpamError("The data is empty: it has no rows to fit.")
    outcome = read_outcome(left, table, context, family, weights is not None)
    reserved = {column for part in outcome.parts for column in part.columns}
    weights_name = weights_column(weights)
    if weights_name is not None:
        reserved.add(table.require(weights_name))

    summands = parse(right, [name for name in table.position if name not in reserved])
    reader = SummandReader(table, context)
    signed = [(term, each.added) for each in summands for term in reader.read(each)]
    found = with_groups_found([term for term, _ in signed], table)
    written, removed = apply_removals(
        [(term, added) for term, (_, added) in zip(found, signed, strict=True)]
    )
    builder = TermBuilder(table)
    builder.build(written, reserved | removed)
    if outcome.name in [variable.name for variable in builder.variables]:
        raise SpamError(f"The response {outcome.name} is also a term. Remove it from the right.")
    _require_suited(family, builder)
    outcome = outcome._replace(strata=tuple(builder.strata)).with_strata_of(table)

    return Spec(
        formula=text,
        terms=builder.terms,
        variables=builder.variables,
        outcome=outcome,
        offsets=builder.offsets,
        weights=weights_name,
        has_weights=weights is not None,
        na_action=na_action,
        smoothers=reader.options.smoothers,
        series=builder.series,
    )


def _require_suited(family: Family, builder: TermBuilder) -> None:
    """Refuse strata and offsets where the family has no use for them."""
    if builder.strata and not family.has_risk_sets:
        raise SpamError(
            f"strata() is for a survival response, not for family={family.name!r}. Write "
            f"C({builder.strata[0].written}) for a factor."
        )
    if builder.offsets and family.n_curves > 1:
        raise SpamError(
            f"family={family.name!r} takes no offset(), which would move all classes alike. Make "
            f"{builder.offsets[0].name} a term instead."
        )


def _drop_unused_levels(variables: list[Variable], sample: Sample) -> list[str]:
    """Keep, in place, only the levels that the rows have. Return the factors that lost some."""
    shrunk = []
    for k, variable in enumerate(variables):
        if variable.levels is None:
            continue
        levels = _renumber(sample.x[k], variable.levels)
        variables[k] = variable._replace(levels=levels)
        if sum(level is not None for level in levels) < sample.n_levels[k]:
            shrunk.append(variable.name)
        sample.n_levels[k] = len(levels)
    return shrunk


def _renumber(codes: Floats, levels: tuple[Any, ...]) -> tuple[Any, ...]:
    """Renumber `codes` in place, and return the levels in use."""
    # In the training rows, UNSEEN can only stand for a missing value.
    levels = (*levels, None)
    indices = np.where(codes == UNSEEN, len(levels) - 1, codes).astype(np.intp)
    is_used = np.bincount(indices, minlength=len(levels)) > 0
    codes[:] = (np.cumsum(is_used) - 1)[indices]
    return tuple(levels[k] for k in np.flatnonzero(is_used))
