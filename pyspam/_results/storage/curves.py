"""Saving a predictor: its intercepts, and a curve for each of its terms."""

from pyspam._common.terms import Term
from pyspam._formula import Spec
from pyspam._model.curves import Curve, Piece, Predictor
from pyspam._results.storage.bases import read_basis, write_basis
from pyspam._results.storage.values import Entry, Json, write_array, write_map


def write_predictor(predictor: Predictor) -> Json:
    """Return a predictor as JSON."""
    curves = [(int(term), _write_curve(curve)) for term, curve in predictor.curves.items()]
    return {
        "type": "predictor",
        "intercept": write_array(predictor.intercept),
        "curves": write_map(curves),
    }


def read_predictor(entry: Entry, spec: Spec, is_mixed: bool = False) -> Predictor:
    """Return a predictor whose curves suit the terms and variables of `spec`.

    If it `is_mixed`, as draws are, each curve may have any number of versions.
    """
    entry.require_type("predictor")
    intercept = entry["intercept"].array([None])
    n_versions = len(intercept)
    entry["intercept"].require(n_versions > 0, "hold a value")
    is_whole = n_versions % spec.outcome.family.n_curves == 0
    entry["intercept"].require(is_whole, "hold as many values for each class")
    n_levels = spec.n_levels
    curves = {}
    for key, value in entry["curves"].pairs():
        position = key.integer(most=len(spec.terms) - 1)
        term = spec.terms[position]
        own_levels = [n_levels[variable] for variable in term.variables]
        curves[position] = _read_curve(value, term, own_levels, None if is_mixed else n_versions)
    return Predictor(intercept, curves)


def _write_curve(curve: Curve) -> Json:
    return {
        "type": "curve",
        "variables": [int(variable) for variable in curve.variables],
        "pieces": [_write_piece(piece) for piece in curve.pieces],
    }


def _read_curve(entry: Entry, term: Term, n_levels: list[int], n_versions: int | None) -> Curve:
    entry.require_type("curve")
    variables = tuple(variable.integer() for variable in entry["variables"].elements())
    entry.require(variables == tuple(term.variables), f"have the variables of {term.label}")
    pieces = [_read_piece(piece, n_levels, n_versions) for piece in entry["pieces"].elements()]
    entry.require(pieces, "have a piece")
    return Curve(variables, pieces)


def _write_piece(piece: Piece) -> Json:
    return {"type": "piece", "basis": write_basis(piece.basis), "coef": write_array(piece.coef)}


def _read_piece(entry: Entry, n_levels: list[int], n_versions: int | None) -> Piece:
    entry.require_type("piece")
    basis = read_basis(entry["basis"], n_levels)
    return Piece(basis, entry["coef"].array([basis.n_raw, n_versions]))
