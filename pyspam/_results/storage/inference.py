"""Saving the uncertainty of a fit."""

from pyspam._common.arrays import Floats
from pyspam._formula import Spec
from pyspam._model.curves import Predictor
from pyspam._model.inference import Inference
from pyspam._model.path import Path
from pyspam._results.storage.bases import write_basis
from pyspam._results.storage.curves import read_predictor, write_predictor
from pyspam._results.storage.values import Entry, Json, write_array, write_number

_TEST_DFS = ("test_df", "curve_test_df")  # which older files and adaptive fits lack


def write_inference(inference: Inference) -> Json:
    """Return the uncertainty as JSON."""
    test_dfs = {name: getattr(inference, name) for name in _TEST_DFS}
    return {
        "type": "inference",
        "errors": write_predictor(inference.errors),
        "n_aliased": int(inference.n_aliased),
        "residual_df": write_number(inference.residual_df),
        "statistic": write_array(inference.statistic),
        "p_value": write_array(inference.p_value),
        "curve_statistic": write_array(inference.curve_statistic),
        "curve_p_value": write_array(inference.curve_p_value),
        **{name: write_array(df) for name, df in test_dfs.items() if df is not None},
    }


def read_inference(entry: Entry, spec: Spec, path: Path, is_partial: bool) -> Inference:
    """Return the uncertainty of the one step of `path`. If it `is_partial`, terms may lack it."""
    entry.require_type("inference")
    entry.require(len(path.norms) == 1, "belong to a path of one step")
    entry.require(path.norms.all(), "belong to a path whose curves are all non-zero")
    errors = read_predictor(entry["errors"], spec)
    wanted = [each for each in _bases(path.predictor) if not is_partial or each[0] in errors.curves]
    is_alike = _bases(errors) == wanted
    entry["errors"].require(is_alike, "have the terms and bases of the fit")

    residual_df = entry["residual_df"].number(finite=False)
    entry["residual_df"].require(residual_df > 0.0, "be positive")
    n_components = len(errors.intercept) // spec.outcome.family.n_curves
    return Inference(
        errors=errors,
        n_aliased=entry["n_aliased"].integer(most=n_components - 1),
        residual_df=residual_df,
        statistic=entry["statistic"].array([len(spec.terms)], finite=False),
        p_value=_read_p_values(entry["p_value"], len(spec.terms)),
        curve_statistic=entry["curve_statistic"].array([len(spec.terms)], finite=False),
        curve_p_value=_read_p_values(entry["curve_p_value"], len(spec.terms)),
        **{
            name: entry[name].array([len(spec.terms)], finite=False)
            for name in _TEST_DFS
            if name in entry.value
        },
    )


def _read_p_values(entry: Entry, n_terms: int) -> Floats:
    p_values = entry.array([n_terms], finite=False)
    # A term that is not tested has NaN, which these comparisons let through.
    entry.require(not ((p_values < 0.0) | (p_values > 1.0)).any(), "lie from 0 to 1")
    return p_values


def _bases(predictor: Predictor) -> list[tuple[int, Json]]:
    """Return the term and the basis of every piece, in a form that can be compared."""
    return [
        (term, write_basis(piece.basis))
        for term, curve in predictor.curves.items()
        for piece in curve.pieces
    ]
