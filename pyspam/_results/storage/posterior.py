"""Saving the findings of an adaptive fit."""

from pyspam._design.smoothers.basis import Line
from pyspam._formula import Spec
from pyspam._model.inference import Inference
from pyspam._model.path import Path
from pyspam._model.posterior import SUPPORTED, Posterior
from pyspam._results.storage.curves import read_predictor, write_predictor
from pyspam._results.storage.values import Entry, Json, write_array, write_number


def write_posterior(posterior: Posterior) -> Json:
    """Return the findings as JSON."""
    return {
        "type": "posterior",
        "inclusion": write_array(posterior.inclusion),
        "lines": write_predictor(posterior.lines),
        "weak_share": write_number(posterior.weak_share),
        "unsettled": list(posterior.unsettled),
    }


def read_posterior(entry: Entry, spec: Spec, path: Path, inference: Inference) -> Posterior:
    """Return the findings of the fit that has this mean and these bands."""
    entry.require_type("posterior")
    inclusion = entry["inclusion"].non_negative([len(spec.terms)])
    entry["inclusion"].require((inclusion <= 1.0).all(), "lie from 0 to 1")
    selected = {k for k in path.predictor.curves if inclusion[k] > SUPPORTED}
    entry.require(selected <= inference.errors.curves.keys(), "have a band for each selected term")
    lines = read_predictor(entry["lines"], spec)
    has_versions = len(lines.intercept) == 1 + len(inference.errors.intercept)
    entry["lines"].require(has_versions, "have an estimate and the components of its error")
    for k, curve in lines.curves.items():
        is_line = [type(piece.basis) for piece in curve.pieces] == [Line]
        is_smooth = k in selected and spec.terms[k].kind == "smooth"
        entry["lines"].require(is_line and is_smooth, "be lines of selected smooths")
    return Posterior(
        inclusion=inclusion,
        lines=lines,
        weak_share=entry["weak_share"].number(),
        unsettled=[k.integer(most=len(spec.terms) - 1) for k in entry["unsettled"].elements()],
    )
