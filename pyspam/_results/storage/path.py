"""Saving fits with their figures, and a regularisation path of them."""

import numpy as np

from pyspam._design.smoothers import MOST_DF
from pyspam._fit.criteria import CRITERIA
from pyspam._formula import Spec
from pyspam._model.path import Estimates, Path
from pyspam._results.storage.curves import read_predictor, write_predictor
from pyspam._results.storage.values import Entry, Json, write_array, write_map, write_number

_SHARED_COLUMNS = ("df", "deviance", "cp", "gcv", "aic", "bic", "converged")
_PATH_COLUMNS = ("lam", "n_terms", "ebic")


def write_path(path: Path) -> Json:
    """Return a path as JSON."""
    return write_estimates(path) | {
        "type": "path",
        "separated": write_array(path.separated),
        "last_steps": write_map(path.last_steps.items()),
    }


def read_path(entry: Entry, spec: Spec) -> Path:
    """Return a path whose parts agree on the number of steps, and with the terms of `spec`."""
    estimates = read_estimates(entry, spec, "path")
    n_steps = len(estimates.norms)
    for name in _PATH_COLUMNS:
        entry["table"].require(name in estimates.table, f"have the column {name!r}")
    return Path(
        **vars(estimates),
        separated=entry["separated"].array([n_steps], "b"),
        last_steps={
            name.choice(CRITERIA): step.integer(most=n_steps - 1)
            for name, step in entry["last_steps"].pairs()
        },
    )


def write_estimates(estimates: Estimates) -> Json:
    """Return fits and their figures as JSON."""
    columns = ((name, write_array(column)) for name, column in estimates.table.items())
    return {
        "type": "estimates",
        "table": write_map(columns),
        "predictor": write_predictor(estimates.predictor),
        "norms": write_array(estimates.norms),
        "dfs": write_array(estimates.dfs),
        "most_df": write_array(estimates.most_df),
        "sigma2": write_number(estimates.sigma2),
        "null_deviance": write_number(estimates.null_deviance),
    }


def read_estimates(entry: Entry, spec: Spec, type_name: str = "estimates") -> Estimates:
    """Return what `write_estimates` was given."""
    entry.require_type(type_name)
    predictor = read_predictor(entry["predictor"], spec)
    family = spec.outcome.family
    n_steps = len(predictor.intercept) // family.n_curves
    n_curves = len(predictor.curves)

    dfs = entry["dfs"].array([n_steps, n_curves])
    for position, term_dfs in zip(predictor.curves, dfs.T, strict=True):
        # A refit gives such a term as many knots as it has degrees of freedom here.
        if spec.terms[position].options.get("df") == "auto":
            df = term_dfs.max() / family.n_free_curves
            entry["dfs"].require(df <= MOST_DF, f"be {MOST_DF} at most for a spline")

    sigma2 = entry["sigma2"].number(finite=False)  # NaN if no step has a residual df
    null_deviance = entry["null_deviance"].number()
    entry.require(not sigma2 < 0.0 and null_deviance >= 0.0, "have no negative sum of squares")
    return Estimates(
        table=_read_table(entry["table"], n_steps),
        predictor=predictor,
        norms=entry["norms"].non_negative([n_steps, n_curves]),
        dfs=dfs,
        most_df=entry["most_df"].array([len(spec.terms)]),
        sigma2=sigma2,
        null_deviance=null_deviance,
    )


def _read_table(entry: Entry, n_steps: int) -> dict[str, np.ndarray]:
    table = {}
    for key, column in entry.pairs():
        name = key.text()
        table[name] = _read_column(column, name, n_steps)
    for name in _SHARED_COLUMNS:
        entry.require(name in table, f"have the column {name!r}")
    entry.require(("cv" in table) == ("cv_se" in table), "have 'cv' and 'cv_se' together")
    return table


def _read_column(entry: Entry, name: str, n_steps: int) -> np.ndarray:
    if name == "converged":
        return entry.array([n_steps], "b")
    if name == "n_terms":
        return entry.array([n_steps], "i")
    if name in ("df", "deviance"):
        return entry.non_negative([n_steps])
    if name == "lam":
        lam = entry.non_negative([n_steps])
        entry.require((np.diff(lam) <= 0.0).all() and lam[:-1].all(), "be decreasing")
        return lam
    # The others are scores, and a step that cannot be scored has an infinite one.
    scores = entry.array([n_steps], finite=False)
    if name == "cv_se":
        entry.require(not (scores < 0.0).any(), "hold no negative number")
    return scores
