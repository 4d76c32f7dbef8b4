"""A whole regularisation path: from terms and rows to curves and criteria."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyspam._criteria import Criteria
from pyspam._design import Design
from pyspam._families import Family
from pyspam._smoothers.basis import Basis
from pyspam._solver.point import Likelihood
from pyspam._solver.solver import Solver, Step
from pyspam._terms import Floats, Sample, Term
from pyspam._threads import Threads

N_LAM = 50
LAM_MIN_RATIO = 0.01
_MOST_STEPS = 150  # of a default path, which then ends near a millionth of its first λ
_LOOK_BACK = 5  # a criterion "still falls" if its least value is among this many last steps


@dataclass(frozen=True)
class Settings:
    """The checked options of a fit. `penalty` is a multiplier a term, or None for √df."""

    family: Family
    lam: Floats | None
    n_lam: int | None
    lam_min_ratio: float | None
    select: str
    penalty: Floats | None
    sigma2: float | None
    tol: float
    max_iter: int

    @property
    def is_default(self) -> bool:
        """Whether the path decides for itself where to end."""
        return self.lam is self.n_lam is self.lam_min_ratio is None


class Curve(NamedTuple):
    """One term's function at every step: raw coefficients (raw, steps) of a basis."""

    basis: Basis
    coef: Floats


@dataclass(frozen=True)
class Path:
    """The fits at every λ. Only terms that are ever non-zero have a curve and a column of norms."""

    table: dict[str, np.ndarray]
    intercept: Floats
    curves: dict[int, Curve]
    norms: Floats
    term_df: Floats
    sigma2: float
    null_deviance: float


def fit_path(terms: Sequence[Term], sample: Sample, settings: Settings, threads: Threads) -> Path:
    """Fit rows that all have a positive weight."""
    design = Design(terms, sample, threads)
    penalty = np.sqrt(design.df) if settings.penalty is None else settings.penalty[design.term]
    penalised, scale = penalty > 0.0, 2.0 * sample.weights.sum()
    criteria = Criteria(sample, settings.family, int(penalised.sum()), settings.sigma2)
    solver = Solver(
        Likelihood(design, sample, settings.family), penalty, settings.tol, settings.max_iter
    )
    steps: list[Step] = []
    figures = []
    for lam in _grid(solver.lam_max, settings, threads):
        step = _approach(solver, steps[-1].lam if steps else solver.lam_max, lam)
        steps.append(step)
        df = 1.0 + design.df[step.blocks].sum()
        figures.append((scale * max(step.loss, 0.0), df, penalised[step.blocks].sum()))
        threads.progress.advance(1)
        if settings.is_default and (df >= criteria.n or step.loss < 1e-12 * solver.null_loss):
            break
        if settings.is_default and len(steps) >= N_LAM:
            scores = criteria(*map(np.array, zip(*figures, strict=True)))[0][settings.select]
            # Cp and GCV are on the scale of the response; the others on that of a log-likelihood.
            negligible = 2e-3 * scores.min() if settings.select in ("cp", "gcv") else 0.5
            if scores[-_LOOK_BACK:].min() >= scores[:-_LOOK_BACK].min() - negligible:
                break
    deviance, dfs, chosen = map(np.array, zip(*figures, strict=True))
    all_scores, sigma2 = criteria(deviance, dfs, chosen)
    table = {
        "lam": np.array([step.lam for step in steps]),
        "n_terms": np.array([len(step.blocks) for step in steps]),
        "df": dfs,
        "deviance": deviance,
        **all_scores,
        "converged": np.array([step.converged for step in steps]),
    }
    term_df = np.zeros(len(terms))
    term_df[design.term] = design.df
    intercept = np.array([step.intercept for step in steps])
    null_deviance = scale * max(solver.null_loss, 0.0)
    return Path(table, intercept, *_collect(design, steps), term_df, sigma2, null_deviance)


def _grid(lam_max: float, settings: Settings, threads: Threads) -> list[float]:
    if settings.lam is not None:
        grid = settings.lam
    elif lam_max == 0.0:
        grid = np.zeros(1)
    else:
        length, ratio = settings.n_lam or N_LAM, settings.lam_min_ratio or LAM_MIN_RATIO
        positions = np.arange(_MOST_STEPS if settings.is_default else length)
        grid = lam_max * ratio ** (positions / max(length - 1, 1))
    threads.progress.advance(added=N_LAM if settings.is_default else len(grid))
    return grid.tolist()


def _approach(solver: Solver, start: float, lam: float) -> Step:
    """Solve at `lam`, by way of unreported values between if it is far below the last one."""
    between = 0.5 * min(start, solver.lam_max)
    while between > max(1.2 * lam, 1e-3 * solver.lam_max):
        solver.solve(between)
        between *= 0.5
    return solver.solve(lam)


def _collect(design: Design, steps: list[Step]) -> tuple[dict[int, Curve], Floats]:
    entered = np.unique(np.concatenate([step.blocks for step in steps]))
    places, start = design.places(entered)
    coef, norms = np.zeros((len(places), len(steps))), np.zeros((len(steps), len(entered)))
    row = np.empty(design.start[-1], np.int64)
    row[places] = np.arange(len(places))
    for k, step in enumerate(steps):
        coef[row[design.places(step.blocks)[0]], k] = step.coef
        norms[k, np.searchsorted(entered, step.blocks)] = step.norms
    curves = {
        int(design.term[j]): Curve(*design.curve(j, coef[start[k] : start[k + 1]]))
        for k, j in enumerate(entered)
    }
    return curves, norms
