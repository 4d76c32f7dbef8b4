"""Saving what is remembered of the training rows."""

from pyspam._model.path import Estimates
from pyspam._results.storage.values import Entry, Json, write_map
from pyspam._results.training import TrainingSummary


def write_training(training: TrainingSummary) -> Json:
    """Return the summary of the training rows as JSON."""
    ranges = [(int(variable), list(ends)) for variable, ends in training.ranges.items()]
    return {
        "type": "facts",
        "nobs": int(training.nobs),
        "dropped": int(training.dropped),
        "notes": list(training.notes),
        "ranges": write_map(ranges),
    }


def read_training(entry: Entry, estimates: Estimates) -> TrainingSummary:
    """Return the summary of the rows to which `estimates` was fitted."""
    entry.require_type("facts")
    ranges = {key.integer(): _read_range(ends) for key, ends in entry["ranges"].pairs()}
    is_complete = sorted(ranges) == estimates.predictor.variables
    entry["ranges"].require(is_complete, "be those of the variables that have a curve")
    return TrainingSummary(
        nobs=entry["nobs"].integer(least=1),
        dropped=entry["dropped"].integer(),
        notes=entry["notes"].texts(),
        ranges=ranges,
    )


def _read_range(entry: Entry) -> tuple[float, float]:
    low, high = (end.number() for end in entry.elements(2))
    entry.require(low <= high, "have its least value first")
    return low, high
