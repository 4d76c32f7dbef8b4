"""Cox's proportional hazards model."""

from dataclasses import dataclass, field, replace

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._common.text import listing
from pyspam._model.families.base import (
    Derivatives,
    Family,
    Response,
    ResponseColumn,
    numbers_within,
    refuse_stray_value,
)
from pyspam._model.links import EDGE, LINKS, Link, Log
from pyspam._model.risk_sets import RiskSets
from pyspam._model.times import tied

_MOST_STATES = 8  # a column with more values is no status, with a code for each cause


@dataclass(frozen=True)
class Cox(Family):
    """A time to an event, whose hazard is exp(η) times a baseline that each stratum has to itself.

    The loss is Efron's partial likelihood, and the deviance is twice its distance from its limit.
    It needs the risk sets that `for_rows` adds.

    `y` is 1 for an event and 0 for a censored row. Its mean μ is the row's cumulative hazard, so
    y − μ is the martingale residual, and a row's own deviance is the poisson one of y at μ. These
    give the deviance residuals, and do not add up to the deviance.
    """

    link: Link = LINKS["log"]
    sorted_rows: RiskSets | None = field(default=None, compare=False, repr=False)

    name = "cox"
    mean_bounds = (0.0, np.inf)
    canonical_link = Log
    has_intercept = False
    has_risk_sets = True
    pair_function = "Surv"
    rows_per_df = 10  # events, as for the successes and failures of a binomial

    @property
    def description(self) -> str:
        return f"{self.name}, Efron's ties"

    @property
    def risk_sets(self) -> RiskSets:
        """The risk sets of the rows that `for_rows` was given."""
        assert self.sorted_rows is not None, "call for_rows first"
        return self.sorted_rows

    def for_rows(self, sample: Sample) -> Family:
        return replace(self, sorted_rows=RiskSets(sample))

    def read_response(self, columns: list[ResponseColumn]) -> Response:
        time_column, event_column = columns
        time = tied(time_column.numbers())
        if (time < 0.0).any():  # by more than rounding
            numbers_within(time_column, 0.0, np.inf)
        event = _read_events(event_column, time_column.name, time)
        return Response(np.where(np.isnan(time), np.nan, event), time=time)

    def require_fittable(self, name: str, sample: Sample, labels: object) -> None:
        if not sample.y.any():
            raise SpamError(
                f"{name} has no events among the {len(sample.y):,} rows to fit. Its second column "
                "must be 1 for an event, and 0 for a censored row."
            )

    def response_varies(self, sample: Sample) -> bool:
        return bool(sample.y.any())

    def informative_rows(self, sample: Sample) -> int:
        return int(np.count_nonzero(sample.y))

    def mean(self, eta: Floats) -> Floats:
        return self.risk_sets.hazards(self.risk_sets.weights, eta).expected

    def variance(self, mean: Floats) -> Floats:
        return np.maximum(mean, EDGE)

    def unit_loss(self, y: Floats, eta: Floats) -> Floats:
        mean = self.mean(eta)
        return 2.0 * (mean - y * np.log(self.variance(mean)))

    def unit_saturated(self, y: Floats) -> Floats:
        return -2.0 * y

    def likelihood_constant(self, sample: Sample) -> float:
        return -2.0 * self.saturated_loss(sample.y, sample.weights)

    def saturated_loss(self, y: Floats, weights: Floats) -> float:
        return -self.risk_sets.least_loss(weights)

    def deviance(self, y: Floats, weights: Floats, eta: Floats) -> float:
        return 2.0 * (self.loss(y, weights, eta) + self.saturated_loss(y, weights))

    def loss(self, y: Floats, weights: Floats, eta: Floats) -> float:
        return self.risk_sets.hazards(weights, eta).loss

    def derivatives(self, y: Floats, weights: Floats, eta: Floats) -> Derivatives:
        """Return the score w·(y − μ), and the curvature w·μ, which bounds the whole Hessian."""
        hazards = self.risk_sets.hazards(weights, eta)
        mean = hazards.expected
        return Derivatives(hazards.loss, weights * (y - mean), weights * self.variance(mean))

    def working_residual(self, y: Floats, eta: Floats) -> Floats:
        mean = self.mean(eta)
        return (y - mean) / self.variance(mean)


def _read_events(column: ResponseColumn, time_name: str, time: Floats) -> Floats:
    if not column.is_categorical or set(column.levels()) <= {0, 1}:
        events = column.numbers()
        if _holds_flags(events):
            return events
    name = column.name
    rule = f"In Surv(time, event), {name} must be 1 for an event and 0 for a censored row"
    if _holds_flags(time):
        raise SpamError(f"{rule}. The time comes first: write Surv({name}, {time_name}).")
    refuse_stray_value(column, rule)
    codes = column.levels()
    shown = [f"{code:g}" if isinstance(code, float) else repr(code) for code in codes]
    if len(codes) > _MOST_STATES:
        raise SpamError(
            f"{rule}, but has {len(codes):,} values, such as {shown[-1]}. Give the column that "
            "says whether each time ended in an event."
        )
    # Only the user knows which code is the event, so none is singled out.
    choices = [f"Surv({time_name}, {name} == {code})" for code in shown if code != "0"]
    raise SpamError(
        f"{rule}, but holds {listing(shown, _MOST_STATES)}. Say which value is the event, as in "
        f"{' or '.join(choices)}."
    )


def _holds_flags(values: Floats) -> bool:
    return bool(((values == 0.0) | (values == 1.0) | np.isnan(values)).all())
