"""A check on criteria that run away.

A criterion charges a fixed price for each degree of freedom. Once all terms are in, a smaller λ
costs nothing more, so it follows the deviance down: into separation, or to interpolation. Where
that can happen, its choice is compared with an estimate of the loss on new rows.
"""

import numpy as np

from pyspam._fit.assembly import deviance_of
from pyspam._fit.criteria import CRITERIA
from pyspam._fit.path import PathBuilder
from pyspam._fit.selection.leave_one_out import leave_one_out_loss

# A step is checked only if its df is large beside the information in the rows. In least squares,
# that is their number. Otherwise rows that are fitted almost surely hold none, and the deviance
# over the dispersion counts the others.
_SUSPECT_SHARE_OF_ROWS = 0.5
_SUSPECT_SHARE_OF_DEVIANCE = 0.25
_OVERFIT = 1.1  # a choice is overruled if its loss is this multiple of an earlier step's
_STRIDE = 3  # the loss is flat near its least, so only every third step is estimated
_WIDEST = 3000  # coefficients; an estimate with more would take longer than the whole path
# Criteria other than the one that was asked for are checked only on the default grid, and only up
# to this many rows times squared df, at which an estimate takes about a tenth of a second.
_MOST_WORK_UNASKED = 2e9


class OverfittingCheck:
    """Estimates the loss on new rows at steps of a path, as far as that is needed."""

    def __init__(self, builder: PathBuilder) -> None:
        self._builder = builder
        self._losses: dict[int, float] = {}
        sample = builder.data.sample
        self._distinct_share = 1.0 - float(sample.is_copy.mean())  # copies hold no information

    def has_run_away(self) -> bool:
        """Return whether the latest step is known to overfit."""
        step = len(self._builder.steps) - 1
        return step % _STRIDE == 0 and self._better_step(step) is not None

    def last_steps(self, table: dict[str, np.ndarray]) -> dict[str, int]:
        """Return, for each criterion whose least value overfits, the last step it may choose."""
        builder = self._builder
        settings = builder.settings
        held_out = table.get("cv", table.get("holdout"))
        if held_out is not None:
            self._losses = dict(enumerate(held_out.tolist()))
        limits = {}
        for name in CRITERIA:
            step = int(np.argmin(table[name]))
            is_cheap = builder.data.n * builder.df[step] ** 2 <= _MOST_WORK_UNASKED
            is_affordable = held_out is not None or (settings.has_default_grid and is_cheap)
            better = self._better_step(step) if name == settings.select or is_affordable else None
            if better is not None:
                limits[name] = better
        return limits

    def _better_step(self, step: int) -> int | None:
        """Return the best earlier step, if this one overfits."""
        if step == 0 or not self._is_suspect(step):
            return None
        best = min(range(0, step, _STRIDE), key=self._loss)
        return best if self._loss(step) > _OVERFIT * self._loss(best) else None

    def _is_suspect(self, step: int) -> bool:
        builder = self._builder
        data = builder.data
        solution = builder.steps[step]
        if len(solution.coef) > _WIDEST and step not in self._losses:
            return False
        if data.family.profiles_dispersion:
            return builder.df[step] > _SUSPECT_SHARE_OF_ROWS * self._distinct_share * data.n
        deviance = deviance_of(data, solution.loss)
        if data.family.has_dispersion:
            deviance /= builder.table()[1]
        informative_rows = self._distinct_share * min(deviance, data.informative_rows)
        return builder.risk_df[step] > _SUSPECT_SHARE_OF_DEVIANCE * informative_rows

    def _loss(self, step: int) -> float:
        if step not in self._losses:
            self._losses[step] = leave_one_out_loss(self._builder, step)
        return self._losses[step]
