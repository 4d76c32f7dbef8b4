"""The first reading of a formula against its training frame."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import UNSEEN
from pyspam._common.text import listing
from pyspam._formula.frame import Table
from pyspam._formula.levels import looks_measured
from pyspam._formula.numbers import NUMBER, require_spread
from pyspam._formula.response import read_outcome, weights_column
from pyspam._formula.rows import Rows, require_enough
from pyspam._formula.spec import Spec
from pyspam._formula.syntax import parse
from pyspam._formula.terms import TermReader
from pyspam._formula.variable import Variable
from pyspam._model.families import Family


def interpret(
    formula: str,
    table: Table,
    family: Family,
    weights: Any,
    na_action: str,
    context: Mapping[str, Any],
) -> Spec:
    """Work out the terms, and how each variable is read."""
    left, summands = parse(formula)
    if len(table) == 0:
        raise SpamError("The data is empty: it has no rows to fit.")
    outcome = read_outcome(left, table, context, family, weights is not None)
    taken = {column for part in outcome.parts for column in part.columns}
    if (column := weights_column(weights)) is not None:
        taken.add(table.require(column))
    reader = TermReader(table, context)
    reader.read(summands, taken)
    variables, smoothers = reader.variables, reader.options.smoothers
    if outcome.name in [variable.name for variable in variables]:
        raise SpamError(f"The response {outcome.name} is also a term. Remove it from the right.")

    return Spec(
        formula,
        reader.terms,
        variables,
        outcome,
        reader.offsets,
        column,
        weights is not None,
        na_action,
        smoothers,
    )


def read(
    formula: str,
    data: Any,
    *,
    family: Family,
    weights: Any,
    na_action: str,
    context: Mapping[str, Any],
) -> tuple[Spec, Rows]:
    """Read the formula against the frame, and copy out the rows to fit."""
    table = Table(data)
    spec = interpret(formula, table, family, weights, na_action, context)
    variables, outcome = spec.variables, spec.outcome
    names = [variable.name for variable in variables]
    rows, usable = spec.gather(table, weights, None, "raise")
    sample = rows.sample
    require_enough(len(sample.y), int(usable.sum()), len(table), rows.missing)
    if not sample.weights.any():
        raise SpamError("Every row has zero weight or zero trials. Give some a positive one.")
    require_spread(sample.x, names)
    require_spread(sample.y[None], [outcome.name])

    shrunk = []
    for k in [k for k, variable in enumerate(variables) if variable.levels is not None]:
        variables[k] = _with_used_levels(variables[k], sample.x[k])
        levels = variables[k].levels or ()
        if sum(level is not None for level in levels) < sample.n_levels[k]:
            shrunk.append(names[k])
        sample.n_levels[k] = len(levels)
    notes = list(rows.notes)
    if shrunk:
        notes.append(f"Levels that occur only in dropped rows are left out of {listing(shrunk)}.")
    if text := [v.name for v in variables if v.levels and looks_measured(v.levels)]:
        notes.append(f"Text that looks like numbers or dates is a factor in {listing(text)}.")
    if timed := [variable.name for variable in variables if variable.measure != NUMBER]:
        notes.append(f"Time is counted in days in {listing(timed)}.")
    notes += family.response_notes(outcome.name, sample.weighted())
    return spec, replace(rows, notes=notes)


def _with_used_levels(variable: Variable, codes: Floats) -> Variable:
    """Renumber `codes` in place. UNSEEN can only mean a missing value here, and comes last."""
    levels = (*(variable.levels or ()), None)
    whole = np.where(codes == UNSEEN, len(levels) - 1, codes).astype(np.intp)
    used = np.bincount(whole, minlength=len(levels)) > 0
    codes[:] = (np.cumsum(used) - 1)[whole]
    return variable._replace(levels=tuple(levels[k] for k in np.flatnonzero(used)))
