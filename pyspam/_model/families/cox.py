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

    `y` is 1 for an event and 0 for a censored row. Its mean μ is the hazard summed over the row's
    follow-up, so y − μ is the martingale residual, and a row's own deviance is the poisson one of y
    at μ. These give the deviance residuals, and do not add up to the deviance.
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
        *time_columns, event_column = columns
        # A row must start at the very time at which another stops, so all are tied together.
        times = tied(np.concatenate([column.numbers() for column in time_columns]))
        *starts, time = np.split(times, len(time_columns))
        if (time < 0.0).any():  # by more than rounding
            numbers_within(time_columns[-1], 0.0, np.inf)
        event = _read_events(event_column, time_columns, [*starts, time])
        if not starts:
            return Response(np.where(np.isnan(time), np.nan, event), time=time)
        (start,) = starts
        _require_follow_up(time_columns, start, time)
        return Response(np.where(np.isnan(start + time), np.nan, event), time=time, start=start)

    def require_fittable(self, name: str, sample: Sample, labels: object) -> None:
        if not sample.y.any():
            raise SpamError(
                f"{name} has no events among the {len(sample.y):,} rows to fit. Its last column "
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


def _require_follow_up(columns: list[ResponseColumn], start: Floats, stop: Floats) -> None:
    """Refuse rows that are never at risk. To drop them in silence could lose events."""
    empty = np.flatnonzero(start >= stop)
    if not len(empty):
        return
    start_name, stop_name = (column.name for column in columns)
    cure = f"Correct or drop them. For an event at the start, add a little to {stop_name}."
    if (start > stop).any() and not (start < stop).any():
        cure = f"The start comes first: write Surv({stop_name}, {start_name}, event)."
    elif (start > stop).any():
        cure = f"Correct or drop them. If {stop_name} is a length of time, add {start_name} to it."
    row = empty[0]
    raise SpamError(
        f"{start_name} must be less than {stop_name}, and is not in {len(empty):,} of "
        f"{len(stop):,} rows: row {row} (counted from 0) runs from {start[row]:g} to "
        f"{stop[row]:g}. {cure}"
    )


def _read_events(
    column: ResponseColumn, time_columns: list[ResponseColumn], times: list[Floats]
) -> Floats:
    if not column.is_categorical or set(column.levels()) <= {0, 1}:
        events = column.numbers()
        if _holds_flags(events):
            return events
    name = column.name
    time_names = [each.name for each in time_columns]
    form = "Surv(time, event)" if len(times) == 1 else "Surv(start, stop, event)"
    rule = f"In {form}, {name} must be 1 for an event and 0 for a censored row"
    if _holds_flags(times[0]) and (len(times) == 1 or times[0].any()):  # a start may be all 0
        turned = ", ".join([*time_names[1:], name, time_names[0]])
        raise SpamError(f"{rule}. The time comes first: write Surv({turned}).")
    refuse_stray_value(column, rule)
    codes = column.levels()
    shown = [f"{code:g}" if isinstance(code, float) else repr(code) for code in codes]
    if len(codes) > _MOST_STATES:
        raise SpamError(
            f"{rule}, but has {len(codes):,} values, such as {shown[-1]}. Give the column that "
            "says whether each time ended in an event."
        )
    # Only the user knows which code is the event, so none is singled out.
    choices = [f"Surv({', '.join(time_names)}, {name} == {code})" for code in shown if code != "0"]
    raise SpamError(
        f"{rule}, but holds {listing(shown, _MOST_STATES)}. Say which value is the event, as in "
        f"{' or '.join(choices)}."
    )


def _holds_flags(values: Floats) -> bool:
    return bool(((values == 0.0) | (values == 1.0) | np.isnan(values)).all())
