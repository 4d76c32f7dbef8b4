"""Two ways in which the outcome decides its own fit: as a predictor, and by the rows dropped."""

from collections.abc import Iterator

import numpy as np

from pyspam._common.arrays import Mask
from pyspam._common.text import listing
from pyspam._formula.frame import Table
from pyspam._formula.response import Outcome
from pyspam._formula.rows import Rows, blame
from pyspam._formula.spec import Spec
from pyspam._formula.variable import Variable

_NEARLY_ALL = 0.9  # of a class's rows; a few may have been filled in by mistake
_BY_CHANCE = 0.01  # a rare class can lose all its rows by chance, which biases nothing


def response_on_the_right(spec: Spec) -> list[str]:
    """Return a warning if the terms, offsets or strata read the outcome."""
    outcome = spec.outcome
    telling = list(_telling_columns(outcome))
    suspects = set().union(*telling)
    readers = [
        variable
        for variable in (*spec.variables, *spec.offsets, *outcome.strata)
        if not suspects.isdisjoint(variable.columns) and not _may_be_total(variable, outcome)
    ]
    read = {column for variable in readers for column in variable.columns}
    leaked = sorted({column for columns in telling if columns <= read for column in columns})
    if not leaked:
        return []
    warning = (
        f"The right-hand side uses {listing(leaked)}, as the response {spec.response} does. The "
        "outcome then predicts itself, so no effect or test can be trusted. Remove such terms."
    )
    if outcome.family.has_risk_sets and not set(leaked).isdisjoint(outcome.parts[-2].columns):
        warning += " A term in a row's own time is not an effect that changes over time."
    return [warning]


def _telling_columns(outcome: Outcome) -> Iterator[set[str]]:
    """Yield each set of columns that gives an outcome away.

    One column of several need not: a change from `before` may well depend on `before`.
    """
    is_survival = outcome.family.has_risk_sets
    parts = outcome.parts[-2:]  # a start time is known beforehand
    for part in parts:
        if is_survival or len(part.columns) == 1:
            yield set(part.columns)
    time = parts[0].expression
    if is_survival and time is not None:
        # Of exit - entry, the entry is known beforehand and the exit is not.
        differences = (node for node in time.root.walk() if node[:2] == ("safe", "Sub"))
        yield from (set(node.args[0].columns()) for node in differences)


def _may_be_total(variable: Variable, outcome: Outcome) -> bool:
    """Return whether this adds the successes to the failures, which gives no outcome away."""
    if len(outcome.parts) == 1 or outcome.family.has_risk_sets or variable.expression is None:
        return False
    both = {column for part in outcome.parts for column in part.columns}
    root = variable.expression.root
    sums = [node for node in root.walk() if node[:2] == ("safe", "Plus")]
    n_reads = sum(node.kind == "column" and node.value in both for node in root.walk())
    return n_reads == len(both) == 2 and any(both <= set(node.columns()) for node in sums)


def lost_classes(spec: Spec, table: Table, rows: Rows, usable: Mask) -> list[str]:
    """Return a warning for each kind of outcome that went with the dropped rows.

    `usable` marks the frame's rows that have a response, a weight and an offset.
    """
    if not rows.dropped:
        return []
    classes = _classes(spec, table)
    warnings = list(_blank_for_a_class(spec, table, classes))
    for kind, members in classes.items():
        lost = members & ~rows.kept
        n_members, n_lost = int(members.sum()), int(lost.sum())
        if not n_lost or n_lost < _NEARLY_ALL * n_members:
            continue
        is_known = np.any(list(classes.values()), axis=0)
        if _chance(n_lost, n_members, rows.kept[is_known]) > _BY_CHANCE:
            continue
        share = f"All {n_lost:,}" if n_lost == n_members else f"{n_lost:,} of the {n_members:,}"
        warnings.append(
            f"{share} {kind} are dropped, so the rows left misrepresent the outcome. Values are "
            f"missing in {blame(rows.missing)}. {_cure(spec, table, lost, usable)}"
        )
    return warnings


def _classes(spec: Spec, table: Table) -> dict[str, Mask]:
    """Return the frame's rows with each kind of outcome, under words that describe them."""
    outcome = spec.outcome
    if outcome.family.has_risk_sets:
        event = outcome.parts[-1].numbers(table)
        return {"censored rows": event == 0.0, "rows with an event": event == 1.0}
    y = outcome.values(table).y
    name = spec.response
    if outcome.parts[0].levels is not None:
        labels = enumerate(outcome.parts[0].levels)
        return {f"rows in which {name} is {label!r}": y == code for code, label in labels}
    is_bounded = outcome.family.mean_bounds[0] == 0.0 or np.isin(y[~np.isnan(y)], (0, 1)).all()
    if not is_bounded:
        return {}
    return {f"rows in which {name} is 0": y == 0.0, f"rows in which {name} is above 0": y > 0.0}


def _blank_for_a_class(spec: Spec, table: Table, classes: dict[str, Mask]) -> Iterator[str]:
    """Warn of an indicator that is either 1 or blank, as a tick in a spreadsheet is."""
    family = spec.outcome.family
    n_seen = sum(bool(members.any()) for members in classes.values())
    if n_seen != 1 or not (family.has_risk_sets or family.has_classes):
        return
    indicator = spec.outcome.parts[-1]
    values = indicator.series(table)
    if values.hasnans and values.nunique() == 1:
        other = "a censored row" if family.has_risk_sets else "the other class"
        yield (
            f"{indicator.name} has one value, and the {values.isna().sum():,} rows where it is "
            f"blank are dropped. If a blank stands for {other}, fill it in, as with fillna()."
        )


def _chance(n_lost: int, n_members: int, kept: Mask) -> float:
    """Return the probability that a class loses this many rows, if rows are dropped at random."""
    from scipy.stats import hypergeom

    return float(hypergeom.sf(n_lost - 1, len(kept), n_members, np.count_nonzero(~kept)))


def _cure(spec: Spec, table: Table, lost: Mask, usable: Mask) -> str:
    if usable[lost].mean() > 0.5:
        return "Leave out such columns, or keep the rows with na_action='indicator'."
    time = spec.outcome.parts[-2:][0]
    if spec.outcome.family.has_risk_sets and time.series(table)[lost].isna().any():
        return f"Fill in {time.name}: a censored row needs the time at which it was last seen."
    return "Fill them in."
