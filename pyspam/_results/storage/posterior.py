"""Saving an adaptive fit: its mean, its draws and its findings."""

import numpy as np

from pyspam._design.smoothers.basis import Line
from pyspam._formula import Spec
from pyspam._model.curves import Curve
from pyspam._model.draws import Draws, Mixing
from pyspam._model.path import Estimates
from pyspam._model.posterior import FEWEST_DRAWS, SUPPORTED, Posterior
from pyspam._model.uncertainty import Covariance, Credibility
from pyspam._results.storage.curves import read_predictor, write_predictor
from pyspam._results.storage.inference import require_bases_of
from pyspam._results.storage.path import write_estimates
from pyspam._results.storage.values import Entry, Json, write_array, write_number


def write_posterior(posterior: Posterior, mean: Estimates) -> Json:
    """Return the posterior and its mean as JSON."""
    versions = posterior.uncertainty.versions
    has_draws = isinstance(versions, Draws)
    return {
        "type": "posterior",
        "mean": write_estimates(mean),
        "draws": _write_draws(versions) if isinstance(versions, Draws) else None,
        "errors": None if has_draws else write_predictor(versions),
        "inclusion": write_array(posterior.inclusion),
        "r_hat": write_array(posterior.r_hat),
        "ess": write_array(posterior.ess),
        "lines": write_predictor(posterior.lines),
        "weak_share": write_number(posterior.weak_share),
        "unsettled": list(posterior.unsettled),
    }


def read_posterior(entry: Entry, spec: Spec, mean: Estimates) -> Posterior:
    """Return the posterior that has this mean."""
    entry.require_type("posterior")
    n_terms = len(spec.terms)
    entry.require(spec.outcome.family.n_curves == 1, "be of a family with one curve")
    entry.require(entry["draws"].is_null != entry["errors"].is_null, "have draws or else errors")
    uncertainty: Credibility | Covariance
    if entry["draws"].is_null:
        uncertainty = Covariance(read_predictor(entry["errors"], spec), 0, np.inf)
    else:
        uncertainty = Credibility(_read_draws(entry["draws"], spec))
    versions = uncertainty.versions
    require_bases_of(entry, versions, mean)

    inclusion = entry["inclusion"].non_negative([n_terms])
    entry["inclusion"].require((inclusion <= 1.0).all(), "lie from 0 to 1")
    selected = {k for k in mean.predictor.curves if inclusion[k] > SUPPORTED}
    entry.require(selected <= versions.curves.keys(), "have a band for each selected term")
    lines = read_predictor(entry["lines"], spec)
    has_versions = len(lines.intercept) == 1 + len(versions.intercept)
    entry["lines"].require(has_versions, "have an estimate and each version of its uncertainty")
    for k, curve in lines.curves.items():
        is_line = [type(piece.basis) for piece in curve.pieces] == [Line]
        is_smooth = k in selected and spec.terms[k].kind == "smooth"
        entry["lines"].require(is_line and is_smooth, "be lines of selected smooths")
    return Posterior(
        uncertainty=uncertainty,
        inclusion=inclusion,
        r_hat=entry["r_hat"].array([n_terms], finite=False),
        ess=entry["ess"].array([n_terms], finite=False),
        lines=lines,
        weak_share=entry["weak_share"].number(),
        unsettled=[k.integer(most=n_terms - 1) for k in entry["unsettled"].elements()],
    )


def _write_draws(draws: Draws) -> Json:
    mixing = [
        {
            "type": "mixing",
            "at": write_array(at),
            "coef": None if coef is None else write_array(coef),
        }
        for at, coef in (draws.mixing[term] for term in draws.curves)
    ]
    return {"type": "draws", "predictor": write_predictor(draws), "mixing": mixing}


def _read_draws(entry: Entry, spec: Spec) -> Draws:
    entry.require_type("draws")
    predictor = read_predictor(entry["predictor"], spec, is_mixed=True)
    n_draws = len(predictor.intercept)
    entry.require(n_draws >= FEWEST_DRAWS, f"be {FEWEST_DRAWS} or more")
    entries = entry["mixing"].elements(len(predictor.curves))
    mixing = {
        term: _read_mixing(own, curve, n_draws)
        for own, (term, curve) in zip(entries, predictor.curves.items(), strict=True)
    }
    return Draws(predictor.intercept, predictor.curves, mixing)


def _read_mixing(entry: Entry, curve: Curve, n_draws: int) -> Mixing:
    entry.require_type("mixing")
    entry.require(len(curve.pieces) == 1, "belong to a curve of one piece")
    n_versions = curve.pieces[0].coef.shape[1]
    entry.require(n_versions > 0, "belong to a curve that has a version")
    at = entry["at"].array([n_versions if entry["coef"].is_null else None], "i")
    is_rising = (np.diff(at, prepend=-1, append=n_draws) > 0).all()
    entry["at"].require(is_rising, "hold the numbers of draws, in their order")
    return Mixing(at, None if entry["coef"].is_null else entry["coef"].array([n_versions, len(at)]))
