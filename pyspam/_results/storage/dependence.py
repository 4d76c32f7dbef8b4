"""Saving the draws of the variance components and of the autocorrelation."""

import numpy as np

from pyspam._design.smoothers.by_level import ByLevel
from pyspam._formula import Spec
from pyspam._model.curves import Predictor
from pyspam._model.dependence import Dependence
from pyspam._model.draws import Draws
from pyspam._results.storage.values import Entry, Json, write_array, write_map, write_number

_CURVE_COMPONENTS = 3  # the intercept, the slope and the waves


def write_dependence(dependence: Dependence) -> Json:
    """Return it as JSON."""
    rho = dependence.autocorrelation
    covariances = dependence.covariances.items()
    return {
        "type": "dependence",
        "covariances": write_map((int(k), write_array(own)) for k, own in covariances),
        "autocorrelation": None if rho is None else write_array(rho),
        "step": write_number(dependence.step),
    }


def read_dependence(
    entry: Entry, spec: Spec, mean: Predictor, draws: Predictor
) -> Dependence | None:
    """Return that of a model with this mean and these draws."""
    random = [k for k, term in enumerate(spec.terms) if term.kind == "random"]
    entry.require(entry.is_null != bool(random or spec.series), "go with random terms or a series")
    if entry.is_null:
        return None
    entry.require_type("dependence")
    n_draws = len(draws.intercept)
    saved = {key.integer(): value for key, value in entry["covariances"].pairs()}
    entry["covariances"].require(list(saved) == random, "be those of the random terms")
    covariances = {}
    for k, own in saved.items():
        is_drawn = isinstance(draws, Draws) and k in draws.curves and draws.mixing[k].coef is None
        own.require(is_drawn and k in mean.curves, "belong to a term that has its draws")
        basis = mean.curves[k].pieces[0].basis
        assert isinstance(basis, ByLevel)
        own.require(draws.curves[k].pieces[0].coef.shape[1] == n_draws, "have every draw")
        size = basis.n_effects
        if spec.terms[k].options["bs"] == "fs":
            size = min(size, _CURVE_COMPONENTS)
        covariances[k] = own.array([n_draws, size, size])
        own.require((covariances[k].diagonal(0, 1, 2) > 0.0).all(), "have positive variances")
    if not spec.series:
        entry.require(entry["autocorrelation"].is_null, "have no autocorrelation without a series")
        return Dependence(covariances)
    rho = entry["autocorrelation"].array([n_draws])
    entry["autocorrelation"].require((np.abs(rho) < 1.0).all(), "lie between -1 and 1")
    step = entry["step"].number()
    entry["step"].require(step > 0.0, "be positive")
    return Dependence(covariances, rho, step)
