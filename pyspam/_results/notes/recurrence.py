"""Subjects with several events, whose rows a Cox model takes to be independent.

Rows that only cut up one subject's time until a single event do no harm: each adds the hazard of
its own stretch, given all before it. But a subject that is prone to events has them again.
"""

import numpy as np

from pyspam._results.notes.fit_at_step import FitAtStep

_FEWEST_RESUMED = 5  # events; fewer may be an accident, and change little
_LEAST_SHARE = 0.1  # of the events
_BEYOND_CHANCE = 3.0  # times the count among rows that are far apart in the frame


def recurrent_events(fit: FitAtStep) -> list[str]:
    """Note that follow-up goes on after events: the next row starts at that very time."""
    sample = fit.sample
    if sample.start is None or fit.is_clustered or fit.fitted.dependence is not None:
        return []
    is_event = sample.y > 0.0

    def n_resumed(distance: int) -> int:
        assert sample.start is not None
        return int(np.count_nonzero(is_event & (np.roll(sample.start, -distance) == sample.time)))

    count = n_resumed(1)
    by_chance = n_resumed(len(is_event) // 2)
    if count < max(_FEWEST_RESUMED, _LEAST_SHARE * is_event.sum(), _BEYOND_CHANCE * by_chance):
        return []
    cure = "Add (1 | id), with the subjects' column."
    if fit.fitted.posterior is None:
        cure = (
            "Keep each subject in one fold by folds=, and use refit(cov_type='cluster', groups=) "
            "with the subjects' column."
        )
    return [
        f"Events seem to recur: after {count:,} of them, the next row starts at that time. If some "
        "subjects are more prone to them than the terms explain, too many terms are kept, and "
        f"p-values and intervals are too small. {cure}"
    ]
