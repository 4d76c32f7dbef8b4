"""The values of λ, and when a default path has gone far enough."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._fit.criteria import CRITERIA, RELAXED_SHARE
from pyspam._fit.path import Tracer
from pyspam._fit.selection.held_out import CrossValidation, mean_losses
from pyspam._model.curves import Predictor
from pyspam._model.path import Path
from pyspam._model.settings import Settings

SELECTORS = (*CRITERIA, "cv", "cv1se", "holdout")
N_LAM = 50
LAM_MIN_RATIO = 0.01
_MOST_STEPS = 150  # of a default path, which then ends near a millionth of its first λ
_LOOK_BACK = 5  # a criterion "still falls" if its least value is among this many last steps
_STRIDE = 20  # steps added at a time under a held-out loss, for which each fold starts afresh

Holdout = Callable[[Predictor], Floats]


def trace(
    tracer: Tracer, settings: Settings, folds: CrossValidation | None, holdout: Holdout | None
) -> Path:
    """Solve the whole grid, and score it on any held-out rows."""
    grid, threads = _grid(tracer.lam_max, settings), tracer.data.design.threads
    parts: list[dict[str, Floats]] = []

    def solve(lams: list[float]) -> None:
        for lam in lams:
            tracer.solve(lam)

    def extend(first: int, last: int) -> dict[str, Floats]:
        """Solve up to step `last`, and score from step `first`. Return all held-out columns."""
        rest = grid[len(tracer.steps) : last]
        threads.progress.advance(
            added=len(rest) + (last - first) * len(folds.splits if folds else ())
        )
        if folds:
            parts.append(folds(grid[first:last], threads, partial(solve, rest)))
        else:
            solve(rest)
            parts.append({})
        if holdout:
            parts[-1] |= mean_losses("holdout", holdout(tracer.predictor(first)), settings)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    if not settings.has_default_grid:
        return tracer.path(extend(0, len(grid)))
    if settings.select in CRITERIA or settings.relax:
        threads.progress.advance(added=N_LAM)
        for lam in grid:
            tracer.solve(lam)
            if _is_saturated(tracer, settings):
                grid = grid[: len(tracer.steps)]
                break
            if len(tracer.steps) >= N_LAM and not (
                settings.select in CRITERIA
                and _still_falls(tracer.scores()[0][settings.select], settings.select)
            ):
                break
    columns = extend(0, len(tracer.steps) or min(N_LAM, len(grid)))
    name = settings.select.removesuffix("1se")
    while name not in CRITERIA and (done := len(tracer.steps)) < len(grid):
        if _is_saturated(tracer, settings) or not _still_falls(columns[name], name):
            break
        columns = extend(done, min(done + _STRIDE, len(grid)))
    return tracer.path(columns)


def _grid(lam_max: float, settings: Settings) -> list[float]:
    if settings.lam is not None:
        return settings.lam.tolist()
    if lam_max == 0.0:
        return [0.0]
    length, ratio = settings.n_lam or N_LAM, settings.lam_min_ratio or LAM_MIN_RATIO
    positions = np.arange(_MOST_STEPS if settings.has_default_grid else length)
    return (lam_max * ratio ** (positions / max(length - 1, 1))).tolist()


def _is_saturated(tracer: Tracer, settings: Settings) -> bool:
    df, n, last = tracer.df[-1], tracer.data.n, tracer.steps[-1]
    if settings.relax and (
        df > RELAXED_SHARE * n or last.loss < 1e-5 * tracer.null_loss * last.separated
    ):
        return True
    # A shrunken fit with df beyond n can still be the best on held-out rows.
    return (df >= n and settings.select in CRITERIA) or last.loss < 1e-12 * tracer.null_loss


def _still_falls(scores: Floats, name: str) -> bool:
    # AIC and its kin are on the scale of a log-likelihood, the others on that of the response.
    negligible = 0.5 if name in ("aic", "bic", "ebic") else 2e-3 * scores.min()
    return bool(scores[-_LOOK_BACK:].min() < scores[:-_LOOK_BACK].min() - negligible)
