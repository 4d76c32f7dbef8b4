"""The tables of terms and of coefficients."""

from itertools import product

import numpy as np
import pandas as pd

from pyspam._curves import Curve, Predictor
from pyspam._formula import Spec
from pyspam._results.fitted import Fitted
from pyspam._results.labels import level_names
from pyspam._terms import Floats, Term


def _smoother(term: Term) -> str:
    smoother = term.options.get("bs", term.kind)
    return smoother if isinstance(smoother, str) else getattr(smoother, "__name__", "custom")


def _shape(spec: Spec, term: Term, curve: Curve, df: float) -> str:
    if term.kind == "product":
        return "factor" if any(spec.variables[k].levels for k in term.variables) else "linear"
    if term.kind in ("linear", "factor"):
        return term.kind
    # With these smoothers, one degree of freedom is a straight line.
    can_be_straight = term.kind == "smooth" and term.options["bs"] in ("cr", "poly", "ll", "ps")
    is_one = abs(df - curve.pieces[0].basis.sees_missing - 1) < 1e-3
    return "linear" if can_be_straight and is_one else "nonlinear"


def term_table(fitted: Fitted, step: int) -> pd.DataFrame:
    """Return a row for each term of the formula."""
    path, spec, entered = fitted.path, fitted.spec, fitted.entered
    (norms, dfs), enters = np.zeros((2, len(spec.terms))), np.full(len(spec.terms), np.nan)
    norms[entered], dfs[entered] = path.norms[step], path.dfs[step]
    enters[entered] = np.argmax(path.norms > 0.0, axis=0)
    shapes = ["zero"] * len(spec.terms)
    for k in fitted.active(step):
        shapes[k] = _shape(spec, spec.terms[k], path.predictor.curves[k], dfs[k])
    columns = {
        "smoother": [_smoother(term) for term in spec.terms],
        "df": dfs,
        "norm": norms,
        "shape": shapes,
        "enters": pd.array(enters, dtype="Int64"),
    }
    if fitted.inference:
        columns |= {"statistic": fitted.inference.statistic, "p_value": fitted.inference.p_value}
    return pd.DataFrame(columns, index=pd.Index([term.label for term in spec.terms], name="term"))


def _product_names(spec: Spec, term: Term) -> list[str]:
    pairs = zip(term.variables, term.options["contrasts"], strict=True)
    margins = [
        level_names(spec.variables[k])[int(contrasts) :]
        for k, contrasts in pairs
        if spec.variables[k].levels
    ]
    cells = (":".join(cell[::-1]) for cell in product(*margins[::-1]))
    return [f"{term.label}[{cell}]" for cell in cells] if margins else [term.label]


def _coefficients(spec: Spec, predictor: Predictor) -> tuple[list[str], Floats]:
    """Return the intercept, slopes and contrasts with the first level, as (names, versions)."""
    names, rows = ["(Intercept)"], [predictor.intercept]
    for k, curve in predictor.curves.items():
        term, basis, coef = spec.terms[k], curve.pieces[0].basis, curve.pieces[0].coef
        if term.kind == "product":
            own, origin = _product_names(spec, term), coef[-1]
        elif term.kind in ("linear", "factor"):
            levels = level_names(spec.variables[term.variables[0]])
            own = [f"{term.label}[{level}]" for level in levels[1:]] if levels else [term.label]
            origin = curve.values(np.zeros((1, 1)))[0]
        else:
            continue
        rows[0] = rows[0] + origin
        values = coef[1:] - coef[0] if term.kind == "factor" else coef[: -1 - basis.sees_missing]
        names += own[: len(values)]
        rows += list(values)
        if basis.sees_missing:
            names.append(f"{term.label}[(missing)]")
            rows.append(coef[-2] + coef[-1] - origin)
    return names, np.array(rows)


def coefficient_table(fitted: Fitted, step: int) -> pd.DataFrame:
    """Return each `coefficient`, and after a refit its `se` and `p_value`."""
    names, values = _coefficients(fitted.spec, fitted.predictor(step))
    table = pd.DataFrame({"coefficient": values[:, 0]}, index=names)
    if inference := fitted.inference:
        table["se"] = np.linalg.norm(_coefficients(fitted.spec, inference.errors)[1], axis=1)
        table["p_value"] = inference.two_sided((table["coefficient"] / table["se"]).to_numpy())
    return table
