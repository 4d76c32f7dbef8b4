"""Formula and frame in; terms and plain arrays out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyspam._errors import SpamError
from pyspam._formula.frame import Table
from pyspam._formula.response import read_response, read_weights
from pyspam._formula.syntax import as_call, parse
from pyspam._formula.terms import TermReader
from pyspam._formula.variable import LARGEST, MOST_LEVELS, Variable, encode
from pyspam._terms import Floats, Sample, Term


@dataclass(frozen=True)
class Spec:
    """What a formula means for one training frame. It holds no rows, and is replayed to predict."""

    formula: str
    terms: list[Term]
    variables: list[Variable]
    offsets: list[Variable]
    classes: tuple[Any, ...]

    def offset(self, table: Table) -> Floats:
        """Return the sum of the offsets at each row."""
        return encode(self.offsets, table)[0].sum(axis=0)


@dataclass(frozen=True)
class Rows:
    """The complete rows of the training frame, and a count of what was missing in each column."""

    sample: Sample
    index: pd.Index
    dropped: int
    missing: dict[str, int]


def read(
    formula: str, data: Any, family: str, weights: Any, na_action: str, context: Mapping[str, Any]
) -> tuple[Spec, Rows]:
    """Read the formula against the frame, and copy out the rows that have every value."""
    left, summands = parse(formula)
    table = Table(data)
    if len(table) == 0:
        raise SpamError("The data is empty: it has no rows to fit.")
    reader = TermReader(table, context)
    function, args = as_call(left)
    parts = [reader.variable(text) for text in (args if function == "cbind" and args else [left])]
    taken = {column for part in parts for column in part.columns}
    reader.read(summands, taken | ({weights} if isinstance(weights, str) else set()))
    variables = reader.variables
    if len(parts) == 1 and any(variable.name == parts[0].name for variable in variables):
        raise SpamError(f"The response {parts[0].name} is also a term. Remove it from the right.")
    y, trials, classes = read_response(parts, table, family, weights is not None)
    spec = Spec(formula, list(reader.terms.values()), variables, reader.offsets, classes)
    prior, offset = read_weights(weights, table) * trials, spec.offset(table)
    x, low, high = encode(variables, table)

    suspects = {variables[k].name: x[k] for k in np.flatnonzero(np.isnan(low))}
    suspects |= {left: y, "weights": prior, "offset": offset}
    kept, missing = _complete_rows(suspects, na_action)
    index = table.frame.index
    if missing:
        x, y, prior, offset, index = (
            _compress(x, kept),
            y[kept],
            prior[kept],
            offset[kept],
            index[kept],
        )
    if not prior.any():
        raise SpamError("Every row has zero weight or zero trials. Give some a positive one.")
    for k in np.flatnonzero((high > low) & (high - low < 1 / LARGEST)).tolist():
        raise SpamError(f"{variables[k].name} varies by less than {1 / LARGEST:g}. Rescale it.")
    n_levels = np.zeros(len(variables), np.int64)
    for k, variable in enumerate(variables):
        if variable.levels is not None:
            n_levels[k] = _drop_unused_levels(variable, x[k])
    sample = Sample(x, n_levels, y, prior, offset)
    return spec, Rows(sample, index, len(table) - len(index), missing)


def _complete_rows(columns: dict[str, Floats], na_action: str) -> tuple[np.ndarray, dict[str, int]]:
    kept, counts = np.ones(1, bool), {}
    for name, values in columns.items():
        if (absent := np.isnan(values)).any():
            kept, counts[name] = kept & ~absent, int(absent.sum())
    counts = dict(sorted(counts.items(), key=lambda item: -item[1]))
    blame = ", ".join(f"{name} ({count})" for name, count in list(counts.items())[:8])
    if counts and na_action == "raise":
        raise SpamError(f"Values are missing in {blame}. Fill them, or use na_action='drop'.")
    if counts and kept.sum() < max(2, 0.05 * kept.size):
        raise SpamError(
            f"Only {kept.sum()} of {kept.size} rows have no missing value. Most are missing in "
            f"{blame}. Fill these columns, or leave them out."
        )
    return kept, counts


def _compress(x: Floats, kept: np.ndarray) -> Floats:
    """Return the kept columns of `x`, moved within its own memory."""
    count = np.count_nonzero(kept)
    packed = x.reshape(-1)[: len(x) * count].reshape(len(x), count)
    for k in range(len(x)):
        packed[k] = x[k, kept]
    return packed


def _drop_unused_levels(variable: Variable, codes: Floats) -> int:
    used, codes[:] = np.unique(codes, return_inverse=True)
    if len(used) > MOST_LEVELS:
        raise SpamError(
            f"{variable.name} has {len(used)} levels; merge them to {MOST_LEVELS} or fewer."
        )
    variable.levels = tuple((variable.levels or ())[int(code)] for code in used)
    return len(used)
