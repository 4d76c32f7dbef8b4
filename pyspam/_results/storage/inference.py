"""Saving the uncertainty of a fit."""

from pyspam._common.arrays import Floats
from pyspam._formula import Spec
from pyspam._model.curves import Predictor
from pyspam._model.inference import SANDWICHES, Inference, Sandwich
from pyspam._model.path import Estimates
from pyspam._results.storage.bases import write_basis
from pyspam._results.storage.curves import read_predictor, write_predictor
from pyspam._results.storage.values import Entry, Json, write_array, write_number


def write_inference(inference: Inference) -> Json:
    """Return the uncertainty and the tests as JSON."""
    return {
        "type": "inference",
        "errors": write_predictor(inference.errors),
        "n_aliased": int(inference.n_aliased),
        "residual_df": write_number(inference.residual_df),
        "statistic": write_array(inference.statistic),
        "p_value": write_array(inference.p_value),
        "test_df": write_array(inference.test_df),
        "curve_statistic": write_array(inference.curve_statistic),
        "curve_p_value": write_array(inference.curve_p_value),
        "curve_test_df": write_array(inference.curve_test_df),
        "sandwich": None if inference.sandwich is None else _write_sandwich(inference.sandwich),
    }


def _write_sandwich(sandwich: Sandwich) -> Json:
    return {
        "type": "sandwich",
        "cov_type": sandwich.cov_type,
        "n_clusters": sandwich.n_clusters,
        "has_shared_events": sandwich.has_shared_events,
        "real_size": write_array(sandwich.real_size),
    }


def read_inference(entry: Entry, spec: Spec, path: Estimates) -> Inference:
    """Return the uncertainty of the one step of `path`."""
    entry.require_type("inference")
    errors = read_predictor(entry["errors"], spec)
    require_bases_of(entry["errors"], errors, path)
    is_whole = list(errors.curves) == list(path.predictor.curves)
    entry["errors"].require(is_whole, "have the terms and bases of the fit")

    residual_df = entry["residual_df"].number(finite=False)
    entry["residual_df"].require(residual_df > 0.0, "be positive")
    n_components = len(errors.intercept) // spec.outcome.family.n_curves
    n_terms = len(spec.terms)
    return Inference(
        errors=errors,
        n_aliased=entry["n_aliased"].integer(most=n_components - 1),
        residual_df=residual_df,
        statistic=entry["statistic"].array([n_terms], finite=False),
        p_value=_read_p_values(entry["p_value"], n_terms),
        test_df=entry["test_df"].array([n_terms], finite=False),
        curve_statistic=entry["curve_statistic"].array([n_terms], finite=False),
        curve_p_value=_read_p_values(entry["curve_p_value"], n_terms),
        curve_test_df=entry["curve_test_df"].array([n_terms], finite=False),
        sandwich=None if entry["sandwich"].is_null else _read_sandwich(entry["sandwich"], n_terms),
    )


def _read_sandwich(entry: Entry, n_terms: int) -> Sandwich:
    entry.require_type("sandwich")
    return Sandwich(
        cov_type=entry["cov_type"].choice(SANDWICHES),
        n_clusters=entry["n_clusters"].integer(least=2),
        has_shared_events=entry["has_shared_events"].flag(),
        real_size=_read_p_values(entry["real_size"], n_terms),
    )


def require_bases_of(entry: Entry, versions: Predictor, fit: Estimates) -> None:
    """Require that the versions of an uncertainty are of one fit's terms, and in their bases."""
    entry.require(len(fit.norms) == 1, "belong to a fit of one step")
    entry.require(fit.norms.all(), "belong to a fit whose curves are all non-zero")
    wanted = [each for each in _bases(fit.predictor) if each[0] in versions.curves]
    entry.require(_bases(versions) == wanted, "have the terms and bases of the fit")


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
