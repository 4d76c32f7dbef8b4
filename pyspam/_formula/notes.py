"""Signs that the data or the formula is not what its author thinks, each with its cure.

They run on every fit. So they look at names, levels and the response, and at a predictor's values
only once something else has made it a suspect.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.terms import Sample, Term
from pyspam._common.text import listing
from pyspam._formula.extremes import extreme_value_notes
from pyspam._formula.frame import Table
from pyspam._formula.measured import measured_example
from pyspam._formula.numbers import NUMBER
from pyspam._formula.rows import blame
from pyspam._formula.spec import Spec
from pyspam._formula.spelling import spelling_notes
from pyspam._formula.syntax import quote
from pyspam._formula.variable import Variable

# What pandas, polars, Arrow, Spark and R call a row index that was written to a file.
_INDEX_NAMES = (
    *("Unnamed: 0", "Unnamed: 0.1", "Unnamed: 0.2", "", "...1", "_c0", "__index_level_0__"),
    *("rownames", "rowname", "row.names", "row_names"),
)
# These may be real variables, so their values must also be distinct.
_POSSIBLE_INDEX_NAMES = (
    *("index", "Index", "level_0", "id", "Id", "ID"),
    *("row", "rowid", "row_id", "row_nr", "row_number"),
)
_INSPECTED_ROWS = 10_000  # enough to tell row numbers or calendar steps from measurements
_FINEST_STEP = 0.25  # of a calendar or clock variable: a quarter of an hour or of a year
# A range of this length already closes the cycle, as with hours 0 to 24 or degrees 0 to 360.
_WHOLE_CYCLES = (1, 7, 12, 24, 60, 360)


def data_notes(spec: Spec, sample: Sample, table: Table) -> list[str]:
    """Return a sentence for each sign of trouble, and for how time is counted."""
    factors = [variable for variable in spec.variables if variable.levels]
    outcome = spec.outcome
    labelled = (*factors, *outcome.strata, *outcome.parts)
    notes = [
        *_row_index_notes(spec, sample, table),
        *spelling_notes((each.name, each.levels or ()) for each in labelled),
        *_measured_text_notes(spec, factors),
        *_cycle_notes(spec, sample),
        *_lone_by_notes(spec),
        *_own_strata_notes(spec),
    ]
    if not outcome.family.is_discrete and outcome.parts[0].levels is None:
        notes += extreme_value_notes(spec.response, sample.y[sample.weights > 0.0])
    variables = (*outcome.parts, *spec.variables, *spec.offsets)
    timed = [variable.name for variable in variables if variable.measure != NUMBER]
    if timed:
        notes.append(f"Time is counted in days in {listing(timed)}.")
    return notes


def dropped_rows_warnings(
    spec: Spec, missing: dict[str, int], n_kept: int, n_usable: int
) -> list[str]:
    """Return a warning if the terms lack values in most of the rows that have a response."""
    n_dropped = n_usable - n_kept
    if 2 * n_dropped <= n_usable:
        return []
    names = {variable.name for variable in spec.variables}
    in_terms = {name: count for name, count in missing.items() if name in names}
    return [
        f"Most rows ({n_dropped:,} of {n_usable:,}) are dropped because values are missing in "
        f"{blame(in_terms)}. Leave out such columns, or keep the rows with na_action='indicator'."
    ]


def _row_index_notes(spec: Spec, sample: Sample, table: Table) -> Iterator[str]:
    for name in (*_INDEX_NAMES, *_POSSIBLE_INDEX_NAMES):
        if name not in table.position or Variable(name) not in spec.variables:
            continue
        k = spec.variables.index(Variable(name))
        if k in spec.series:
            continue
        values = sample.x[k, :_INSPECTED_ROWS]
        are_whole = np.array_equal(values, np.round(values))
        if are_whole and (name in _INDEX_NAMES or len(np.unique(values)) == len(values)):
            yield (
                f"The predictor {name!r} looks like a row number, which can only show how the "
                f"rows were sorted. Leave it out, as in s(.) - {quote(name)}."
            )


def _measured_text_notes(spec: Spec, factors: list[Variable]) -> Iterator[str]:
    found = [(factor.name, measured_example(factor.levels or ())) for factor in factors]
    measured = [(name, *example) for name, example in found if example]
    if not measured:
        return
    meant = {spec.variables[k].name for term in spec.terms for k in _asked_factors(spec, term)}
    meant |= {spec.variables[k].name for k in spec.groups}
    cures = {
        "numbers": "Leave only digits and a decimal point, and convert it with pd.to_numeric",
        "dates": "Convert it with pd.to_datetime",
    }
    for kind, cure in cures.items():
        examples = [
            f"{name} ({example!r})"
            for name, its_kind, example in measured
            if its_kind == kind and name not in meant
        ]
        if examples:
            yield (
                f"Text that looks like numbers or dates is a factor in {listing(examples)}. "
                f"{cure}, or write it in C() if it is a factor."
            )


def _asked_factors(spec: Spec, term: Term) -> list[int]:
    """Return the variables that the term itself declares to be factors."""
    if term.kind == "factor" and term.label != spec.variables[term.variables[0]].name:
        return list(term.variables)
    return [k for k in term.variables if f"C({spec.variables[k].name}" in term.label]


def _cycle_notes(spec: Spec, sample: Sample) -> Iterator[str]:
    examples = []
    for term in spec.terms:
        for k in _default_cycles(term) if "bs" in term.options else ():
            step = _regular_step(sample.x[k, :_INSPECTED_ROWS])
            if step is None:
                continue
            low = np.nanmin(sample.x[k])
            high = np.nanmax(sample.x[k])
            if high - low in _WHOLE_CYCLES:
                continue
            cure = f"period={high - low + step:g}"
            if term.label.startswith("cc("):
                cure = f"upper_bound={high + step:g}"
            first, last = spec.variables[k].to_display(np.array([low, high])).tolist()
            examples.append(f"{_shown(last)} and {_shown(first)} in {term.label} (give {cure})")
    if examples:
        yield (
            "By default a cycle ends at the largest value, which becomes the same point as the "
            f"least. That is wrong if they are a step apart: {listing(examples, 3)}."
        )


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _default_cycles(term: Term) -> list[int]:
    """Return the variables in which the term is cyclic, with no period given."""
    if "lower_bound" in term.options or "upper_bound" in term.options:
        return []
    smoothed = term.variables if term.kind == "tensor" else term.variables[:1]
    cyclic = []
    for margin, k in enumerate(smoothed):
        smoother = _of_margin(term.options["bs"], margin)
        period = _of_margin(term.options.get("period"), margin)
        if isinstance(smoother, str) and smoother == "cc" and period is None:
            cyclic.append(k)
    return cyclic


def _of_margin(option: Any, margin: int) -> Any:
    return option[margin] if isinstance(option, tuple) and margin < len(option) else option


def _regular_step(values: Floats) -> float | None:
    """Return the step between values that count months, hours or the like, or else None."""
    if values[0] % _FINEST_STEP > 0.0:  # spares the sort for nearly every measurement
        return None
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 3 or np.any(distinct % _FINEST_STEP):
        return None
    return float(np.diff(distinct).min())


def _lone_by_notes(spec: Spec) -> Iterator[str]:
    varying = [term for term in spec.terms if term.kind == "varying"]
    if not varying:
        return
    # A product of factors alone also gives each of their levels a mean.
    with_means = {
        spec.variables[k].name
        for term in spec.terms
        if all(spec.variables[j].levels for j in term.variables) or term.options.get("intercept")
        for k in term.variables
    }
    lone = {}
    for term in varying:
        by = spec.variables[term.variables[1]]
        if len(by.levels or ()) > 1 and by.name not in with_means:
            lone[term.label] = f"C({by.written})" if _asked_factors(spec, term) else by.written
    if lone:
        yield (
            f"The curves of {listing(lone)} are centred, so no term gives each level its own "
            f"mean. Add + {' + '.join(dict.fromkeys(lone.values()))} to the formula."
        )


def _own_strata_notes(spec: Spec) -> Iterator[str]:
    if not spec.outcome.family.has_risk_sets:
        return
    for variable in spec.variables:
        if variable.expression and "strata" in variable.expression.functions:
            yield (
                f"{variable.name} calls your own function strata, so it is an ordinary term. For a "
                "baseline hazard for each level, give your function another name."
            )
