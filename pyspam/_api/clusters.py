"""The `cov_type` and `groups` of a refit, as the cluster of each row that is fitted."""

from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.errors import SpamError
from pyspam._common.terms import UNSEEN
from pyspam._common.text import listing
from pyspam._common.validation import require_choice
from pyspam._design.smoothers import is_projection
from pyspam._fit.refit.sandwich import Clusters
from pyspam._formula import Rows, Spec
from pyspam._model.inference import SANDWICHES


def read_clusters(cov_type: str, groups: Any, spec: Spec, rows: Rows) -> Clusters | None:
    """Return the clusters of a sandwich, or None for the model's own covariance."""
    require_choice("cov_type", cov_type, ("nonrobust", *SANDWICHES))
    if cov_type != "cluster" and groups is not None:
        raise SpamError("refit() takes groups= only with cov_type='cluster'.")
    if cov_type == "nonrobust":
        return None
    _require_suited(cov_type, spec)
    is_fitted = rows.sample.weights > 0.0
    if cov_type == "HC1":
        return Clusters(cov_type, np.arange(np.count_nonzero(is_fitted)))
    if groups is None:
        raise SpamError("cov_type='cluster' needs groups=: a column's name, or a label a row.")

    is_name = isinstance(groups, str | int | np.integer)
    name = f"groups ({groups})" if is_name else "groups"
    labels = _column(str(groups), spec, rows) if is_name else _given(groups, rows)
    try:
        codes = pd.factorize(labels[is_fitted])[0]
    except TypeError as error:
        raise SpamError(f"{name} must hold labels, such as numbers or text: {error}.") from error
    if (codes < 0).any():
        row = np.flatnonzero(rows.kept)[is_fitted][np.argmin(codes)]
        raise SpamError(f"{name} has no label for row {row} (counted from 0). Fill it, or drop it.")
    if not codes.any():
        raise SpamError(f"{name} puts all rows in one cluster. Give the unit that is independent.")
    return Clusters(cov_type, codes)


def _require_suited(cov_type: str, spec: Spec) -> None:
    family = spec.outcome.family
    if family.n_curves > 1:
        raise SpamError(
            f"cov_type={cov_type!r} is not supported for family={family.name!r}. Fit a class "
            "against another by family='binomial'."
        )
    for term in spec.terms:
        if term.kind == "smooth" and not is_projection(term.options):
            raise SpamError(
                f"cov_type={cov_type!r} is not supported for {term.label}, whose smoother has no "
                "coefficients for a Wald test. Leave out bs=, for a natural spline."
            )


def _column(name: str, spec: Spec, rows: Rows) -> pd.Series:
    """Return a column at the kept rows, from wherever the fit holds it."""
    if name in rows.others.names:
        return rows.others.series(name)
    plain = {each.name: k for k, each in enumerate(spec.variables) if each.expression is None}
    if name not in plain:
        raise SpamError(
            f"groups={name!r} is no column of the data, which has "
            f"{listing([*rows.others.names, *plain])}. Name one, or pass the labels themselves."
        )
    values = pd.Series(rows.sample.x[plain[name]])
    levels = spec.variables[plain[name]].levels
    if levels is None:
        return values
    return values.mask(values.isin([UNSEEN, *(k for k, each in enumerate(levels) if each is None)]))


def _given(groups: Any, rows: Rows) -> pd.Series:
    """Return the labels at the kept rows. They are given for those, or for the whole frame."""
    shape = np.asarray(groups, object).shape if pd.api.types.is_list_like(groups) else ()
    if shape not in ((len(rows.kept),), (len(rows.index),)):
        raise SpamError(
            f"groups must be one column's name, or {len(rows.kept)} labels: one a row. Clustering "
            "in two ways at once is not supported."
        )
    labels = pd.Series(groups)
    if len(labels) == len(rows.kept):
        labels = labels[rows.kept]
    if isinstance(groups, pd.Series) and not labels.index.equals(rows.index):
        raise SpamError(
            "The index of groups differs from the data's. Reindex it, or pass an array."
        )
    return labels
