"""The tables of terms and of coefficients."""

from itertools import product

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._common.terms import Term
from pyspam._design.smoothers.basis import Basis
from pyspam._formula import Spec
from pyspam._model.curves import Curve, Predictor, factors_of
from pyspam._results.labels import level_names
from pyspam._results.model import FittedModel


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


def term_table(fitted: FittedModel, step: int) -> pd.DataFrame:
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


def _names(spec: Spec, term: Term, basis: Basis) -> list[str]:
    """Return the names of a parametric term's coefficients."""
    contrasts = term.options.get("contrasts", [True])
    margins = [
        np.array(level_names(spec.variables[term.variables[k]]))[levels.present[contrasts[k] :]]
        for k, levels in factors_of(basis).items()
    ]
    cells = (":".join(cell[::-1]) for cell in product(*margins[::-1]))
    return [f"{term.label}[{cell}]" for cell in cells] if margins else [term.label]


def _coefficients(spec: Spec, predictor: Predictor) -> tuple[list[str], Floats]:
    """Return the intercept, slopes and contrasts with the first level, as (names, versions)."""
    names, rows = ["(Intercept)"], [predictor.intercept]
    for k, curve in predictor.curves.items():
        term, basis, coef = spec.terms[k], curve.pieces[0].basis, curve.pieces[0].coef
        if term.kind == "factor":
            first, *others = factors_of(basis)[0].present
            origin, values = coef[first], coef[others] - coef[first]
        elif term.kind in ("linear", "product"):
            origin = curve.values(np.zeros((1, 1)))[0] if term.kind == "linear" else coef[-1]
            values = coef[: -1 - basis.sees_missing]
        else:
            continue
        rows[0] = rows[0] + origin
        names += _names(spec, term, basis)[: len(values)]
        rows += list(values)
        if basis.sees_missing:
            names.append(f"{term.label}[(missing)]")
            rows.append(coef[-2] + coef[-1] - origin)
    return names, np.array(rows)


def coefficient_table(fitted: FittedModel, step: int) -> pd.DataFrame:
    """Return each `coefficient`, and after a refit its `se` and `p_value`."""
    names, values = _coefficients(fitted.spec, fitted.predictor(step))
    table = pd.DataFrame({"coefficient": values[:, 0]}, index=names)
    if inference := fitted.inference:
        table["se"] = inference.standard_errors(_coefficients(fitted.spec, inference.errors)[1])
        table["p_value"] = inference.two_sided((table["coefficient"] / table["se"]).to_numpy())
    return table
