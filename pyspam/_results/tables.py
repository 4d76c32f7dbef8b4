"""The tables of terms and of coefficients."""

from collections.abc import Collection
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._common.terms import Term
from pyspam._formula import Spec
from pyspam._model.curves import Curve, Predictor, factors_of
from pyspam._model.posterior import Posterior
from pyspam._results.labels import MISSING, level_names
from pyspam._results.model import FittedModel

INTERCEPT = "(Intercept)"

SUMMARY_LEVEL = 0.95  # of the intervals in the summary of an adaptive fit
_PARAMETRIC_KINDS = ("linear", "factor", "product")
_STRAIGHT_AT_ONE_DF = ("cr", "bs", "poly", "ll", "ps")  # whose simplest curve is a line
_DF_TOLERANCE = 1e-3  # a bandwidth or a penalty meets its df only approximately


def term_table(fitted: FittedModel, step: int) -> pd.DataFrame:
    """Return a row for each term of the formula, with the columns of `SpamResults.terms`."""
    path = fitted.path
    terms = fitted.spec.terms
    dfs = _for_all_terms(fitted, path.dfs[step], 0.0)
    first_steps = _for_all_terms(fitted, np.argmax(path.norms > 0.0, axis=0), np.nan)
    shapes = ["zero"] * len(terms)
    for k in fitted.active(step):
        shapes[k] = "weak"
    for k in fitted.selected(step):
        shapes[k] = _shape(fitted, k, dfs[k] / fitted.settings.family.n_free_curves)
    columns = {
        "smoother": [_smoother_name(term) for term in terms],
        "df": dfs,
        "norm": _for_all_terms(fitted, path.norms[step], 0.0),
        "shape": shapes,
        "enters": pd.array(first_steps, dtype="Int64"),
    }
    if fitted.posterior is not None:
        del columns["enters"]
        columns["inclusion"] = fitted.posterior.inclusion
    elif fitted.inference is not None:
        columns["statistic"] = fitted.inference.statistic
        columns["p_value"] = fitted.inference.p_value
    return pd.DataFrame(columns, index=pd.Index([term.label for term in terms], name="term"))


def _for_all_terms(fitted: FittedModel, values: np.ndarray, otherwise: float) -> Floats:
    """Spread values of the terms that ever enter the path over all terms."""
    spread = np.full(len(fitted.spec.terms), otherwise)
    spread[fitted.entered] = values
    return spread


def _smoother_name(term: Term) -> str:
    smoother = term.options.get("bs", term.kind)
    if isinstance(smoother, str):
        return smoother
    return getattr(smoother, "__name__", "custom")


def _shape(fitted: FittedModel, k: int, df: float) -> str:
    term = fitted.spec.terms[k]
    if term.kind in ("linear", "factor"):
        return term.kind
    if term.kind == "product":
        has_factor = any(fitted.spec.variables[v].levels for v in term.variables)
        return "factor" if has_factor else "linear"
    if fitted.posterior is not None:
        return "linear" if k in fitted.posterior.lines.curves else "nonlinear"
    can_be_straight = term.kind == "smooth" and term.options["bs"] in _STRAIGHT_AT_ONE_DF
    df_of_a_line = 2 if fitted.path.predictor.curves[k].sees_missing else 1
    if can_be_straight and abs(df - df_of_a_line) < _DF_TOLERANCE:
        return "linear"
    return "nonlinear"


def coefficient_table(fitted: FittedModel, step: int) -> pd.DataFrame:
    """Return each `coefficient`, and after a refit its `se` and `p_value`.

    A coefficient that the rows do not determine has NaN for both of those.
    """
    if fitted.posterior is not None:
        return _posterior_coefficients(fitted, fitted.posterior)
    names, values = _against_first_class(fitted, *_coefficients(fitted, fitted.predictor(step)))
    estimates = values[:, 0]
    table = pd.DataFrame({"coefficient": estimates}, index=names)
    inference = fitted.inference
    if inference is None:
        return table
    _, components = _against_first_class(fitted, *_coefficients(fitted, inference.errors))
    se = inference.standard_errors(components)
    # A term's basis leaves out a column that is empty, or that its other columns add up to.
    # That coefficient is fixed at zero: it is not an estimate without error.
    is_left_out = (estimates == 0.0) & (se == 0.0)
    table["se"] = np.where(is_left_out, np.nan, se)
    table["p_value"] = inference.two_sided((table["coefficient"] / table["se"]).to_numpy())
    return table


def intercept(fitted: FittedModel, step: int) -> Any:
    """Return the intercept beside centred terms, or a Series of one for each class."""
    values = fitted.path.predictor.intercept.reshape(len(fitted.path.norms), -1)[step]
    return float(values[0]) if len(values) == 1 else pd.Series(values, fitted.spec.classes)


def _against_first_class(
    fitted: FittedModel, names: list[str], values: Floats
) -> tuple[Any, Floats]:
    """Where each class has coefficients, return their differences from those of the first."""
    family = fitted.settings.family
    if family.n_curves == 1:
        return names, values
    first, *others = np.moveaxis(family.by_curve(values), -1, 0)
    classes = (fitted.spec.classes or ())[1:]
    index = pd.MultiIndex.from_product([classes, names], names=["class", None])
    return index, np.vstack([own - first for own in others])


def _posterior_coefficients(fitted: FittedModel, posterior: Posterior) -> pd.DataFrame:
    """Return the selected terms' coefficients, with a smooth that is straight as its line."""
    inference = fitted.require_inference("intervals")
    lines = posterior.lines.curves
    selected = fitted.selected(0)

    def coefficients(predictor: Predictor, versions: slice) -> tuple[list[str], Floats]:
        curves = {
            k: lines[k].versions(versions) if k in lines else predictor.curves[k] for k in selected
        }
        return _coefficients(fitted, Predictor(predictor.intercept, curves), lines)

    names, values = coefficients(fitted.path.predictor, slice(1))
    se = inference.standard_errors(coefficients(inference.errors, slice(1, None))[1])
    half_width = inference.quantile(SUMMARY_LEVEL) * se
    estimates = values[:, 0]
    columns = {
        "coefficient": estimates,
        "se": se,
        "lower": estimates - half_width,
        "upper": estimates + half_width,
    }
    return pd.DataFrame(columns, index=names)


def coefficient_names(spec: Spec, term: Term, curve: Curve) -> list[str]:
    """Return the names of a parametric term's coefficients. The first factor varies fastest."""
    has_contrasts = term.options.get("contrasts", [True])
    margins = []
    for position, levels in factors_of(curve.pieces[0].basis).items():
        all_names = level_names(spec.variables[term.variables[position]])
        coded = levels.present[1:] if has_contrasts[position] else levels.present
        margins.append([all_names[level] for level in coded])
    if not margins:
        return [term.label]
    cells = (":".join(reversed(cell)) for cell in product(*reversed(margins)))
    return [f"{term.label}[{cell}]" for cell in cells]


def _coefficients(
    fitted: FittedModel, predictor: Predictor, as_lines: Collection[int] = ()
) -> tuple[list[str], Floats]:
    """Return the names of the coefficients, and their values as (names, versions).

    A fitted term is centred. Here it is written as f(origin) + Σ coefficient · column, as in R's
    `lm`, and f(origin) moves to the intercept. The smooths in `as_lines` come as lines.
    """
    intercept = predictor.intercept
    names: list[str] = []
    values: list[Floats] = []
    for k, curve in predictor.curves.items():
        term = fitted.spec.terms[k]
        if k in as_lines:
            term = term._replace(kind="linear")
        if term.kind not in _PARAMETRIC_KINDS:
            continue
        at_origin, effects = _origin_and_effects(term, curve)
        intercept = intercept + at_origin
        # A variable with one value and gaps has no slope, only the effect of being missing.
        names.extend(coefficient_names(fitted.spec, term, curve)[: len(effects)])
        values.extend(effects)
        if curve.sees_missing:
            *_, indicator, constant = curve.pieces[0].coef
            names.append(f"{term.label}[{MISSING}]")
            values.append(indicator + constant - at_origin)
    if fitted.settings.family.has_intercept:
        names.insert(0, INTERCEPT)
        values.insert(0, intercept)
    return names, np.reshape(values, (len(names), len(intercept)))


def _origin_and_effects(term: Term, curve: Curve) -> tuple[Floats, Floats]:
    """Return a term's value at zero or at its first level, and its slopes or contrasts."""
    piece = curve.pieces[0]
    if term.kind == "factor":
        first, *others = factors_of(piece.basis)[0].present
        return piece.coef[first], piece.coef[others] - piece.coef[first]
    # The raw coefficients end with any indicator of missing values, and then the constant.
    slopes = piece.coef[:-2] if curve.sees_missing else piece.coef[:-1]
    if term.kind == "linear":
        return curve.values(np.zeros((1, 1)))[0], slopes
    return piece.coef[-1], slopes
