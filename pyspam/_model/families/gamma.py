"""The gamma family."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._model.distributions import Amounts, Distribution
from pyspam._model.families.base import Family, Response, ResponseColumn, log_factorial, x_log_x
from pyspam._model.links import EDGE, LINKS, Link

_LEAST_RATIO = 1e-3  # far above every y the loss is a straight line, and a step would have no end


@dataclass(frozen=True)
class Gamma(Family):
    """Positive amounts with variance φ·μ². A row's deviance is 2·[(y − μ)/μ − log(y/μ)]."""

    link: Link = LINKS["log"]

    name = "gamma"
    links = ("log", "inverse", "identity")
    mean_bounds = (0.0, np.inf)
    has_dispersion = True

    def read_response(self, columns: list[ResponseColumn]) -> Response:
        response = super().read_response(columns)
        if (response.y == 0.0).any():
            raise SpamError(
                f"A gamma response must be positive, but {columns[0].name} holds 0. For amounts "
                "that can be zero, use family='tweedie'."
            )
        return response

    def variance(self, mean: Floats) -> Floats:
        return np.square(np.maximum(mean, EDGE**2))

    def unit_loss(self, y: Floats, eta: Floats) -> Floats:
        mean = np.maximum(self.mean(eta), EDGE**2)
        return 2.0 * (y / mean + np.log(mean))

    def unit_saturated(self, y: Floats) -> Floats:
        return -2.0 * (np.log(y) + 1.0)

    def curvature_ratio(self, y: Floats, mean: Floats) -> Floats:
        return np.maximum(y / mean, _LEAST_RATIO)

    def distribution(self, mean: Floats, weights: Floats, dispersion: float) -> Distribution:
        from scipy.stats import gamma

        shape = weights / dispersion
        return Amounts(gamma(shape, scale=mean / shape))

    def dispersion_constant(self, sample: Sample, dispersion: float) -> float:
        """At μ = y the log density is ν·log ν − ν − log Γ(ν) − log y, for the shape ν = w/φ."""
        shape = sample.weights / dispersion
        log_gamma = log_factorial(shape) - np.log(shape)
        return -2.0 * float(np.sum(x_log_x(shape) - shape - log_gamma - np.log(sample.y)))
