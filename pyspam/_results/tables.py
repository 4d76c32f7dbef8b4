"""The tables of terms and of coefficients."""

import numpy as np
import pandas as pd

from pyspam._results.fitted import Fitted
from pyspam._terms import Term


def _smoother(term: Term) -> str:
    smoother = term.options.get("bs", term.kind)
    return smoother if isinstance(smoother, str) else getattr(smoother, "__name__", "custom")


def term_table(fitted: Fitted, step: int) -> pd.DataFrame:
    """Return a row for each term of the formula."""
    path, terms = fitted.path, fitted.spec.terms
    norms, enters = np.zeros(len(terms)), np.full(len(terms), np.nan)
    norms[list(path.curves)] = path.norms[step]
    enters[list(path.curves)] = np.argmax(path.norms > 0.0, axis=0)
    shapes = ["zero"] * len(terms)
    for k in fitted.active(step):
        # With these smoothers, one degree of freedom is a straight line.
        straight = abs(path.term_df[k] - 1) < 1e-3 and terms[k].options.get("bs") in (
            "cr",
            "poly",
            "ll",
            "ps",
        )
        shapes[k] = (
            terms[k].kind if terms[k].kind != "smooth" else "linear" if straight else "nonlinear"
        )
    columns = {
        "smoother": [_smoother(term) for term in terms],
        "df": np.where(norms > 0.0, path.term_df, 0.0),
        "norm": norms,
        "shape": shapes,
        "enters": pd.array(enters, dtype="Int64"),
    }
    return pd.DataFrame(columns, index=pd.Index([term.label for term in terms], name="term"))


def coefficients(fitted: Fitted, step: int) -> pd.Series:
    """Return the intercept, slopes and contrasts with each factor's first level."""
    names, values = ["(Intercept)"], [fitted.path.intercept[step]]
    for k in fitted.active(step):
        term, coef = fitted.spec.terms[k], fitted.path.curves[k].coef[:, step]
        if term.kind == "smooth":
            continue
        values[0] += fitted.term_values(k, step, np.zeros(1))[0]
        levels = fitted.spec.variables[term.variables[0]].levels
        names += [f"{term.label}[{level}]" for level in levels[1:]] if levels else [term.label]
        values += list(coef[1:] - coef[0]) if levels else [coef[0]]
    return pd.Series(values, names, name="coefficient")
