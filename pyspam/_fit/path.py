"""A regularisation path: the solver's steps, turned into curves and criteria."""

from collections.abc import Sequence

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Term
from pyspam._design.design import Design
from pyspam._design.smoothers.nested import power
from pyspam._fit.criteria import Criteria
from pyspam._fit.solver.problem import Likelihood
from pyspam._fit.solver.scoring import Step, Unpenalised
from pyspam._fit.solver.solver import Solver
from pyspam._model.curves import Predictor, make_curves
from pyspam._model.path import Path
from pyspam._model.settings import Settings


def block_penalties(
    design: Design, terms: Sequence[Term], penalty: Floats | None, n: int
) -> Floats:
    """Return each block's multiplier of λ."""
    df = np.where(design.size > 0, design.df, 1.0)
    if penalty is None:
        return np.sqrt(df)
    multipliers = penalty[design.term]
    nested = np.array([term.options.get("df") == "auto" for term in terms], bool)[design.term]
    # Of a term that is kept in, only the smallest block is free: its shape is still chosen.
    larger = np.diff(design.term, prepend=-1) == 0
    return np.where(larger & (multipliers == 0.0), 1.0, multipliers) * df ** (
        power(n, len(terms)) * nested
    )


class Tracer:
    """Solves at one λ after another, and keeps the `steps`."""

    def __init__(self, data: Likelihood, terms: Sequence[Term], settings: Settings) -> None:
        self.data, self._n_terms, design = data, len(terms), data.design
        penalty = block_penalties(
            design, terms, None if settings.penalty_by_df else settings.multipliers, data.n
        )
        self._is_free = np.zeros(len(terms), bool)
        self._is_free[design.term[penalty == 0.0]] = True
        candidates = len(np.unique(design.term)) - int(self._is_free.sum())
        self._is_nested = candidates + self._is_free.sum() < len(design.term)
        self._criteria = Criteria(data, candidates, settings.sigma2, settings.relax)
        limits = settings.tol, settings.max_iter
        self._solver = Solver(data, penalty, *limits)
        self._relaxer = Unpenalised(data.twin(), *limits) if settings.relax else None
        self.lam_max, self.null_loss = self._solver.lam_max, self._solver.null_loss
        self.steps: list[Step] = []
        self.df: list[float] = []
        self._terms: list[Ints] = []

    def solve(self, lam: float) -> None:
        """Add a step, by way of unreported values of λ if it is far below the last one."""
        design = self.data.design
        between = 0.5 * min(self.steps[-1].lam if self.steps else np.inf, self.lam_max)
        while between > max(1.2 * lam, 1e-3 * self.lam_max):
            self._solver.solve(between)
            between *= 0.5
        step = self._solver.solve(lam)
        largest = design.largest(step.blocks) if self._is_nested else step.blocks
        if self._relaxer:
            relaxed = self._relaxer.solve(largest)
            step = relaxed._replace(lam=lam, converged=step.converged and relaxed.converged)
        self.steps.append(step)
        self.df.append(1.0 + sum(design.df[largest].tolist()))
        self._terms.append(design.term[largest])
        design.threads.progress.advance(1)

    def scores(self) -> tuple[dict[str, np.ndarray], float]:
        """Return the figures of each step, and σ̂²."""
        steps, df = self.steps, np.array(self.df)
        deviance = 2.0 * self.data.weight * np.maximum([step.loss for step in steps], 0.0)
        n_terms = np.array([len(terms) for terms in self._terms])
        free = [np.count_nonzero(self._is_free[terms]) for terms in self._terms]
        criteria, sigma2 = self._criteria(deviance, df, n_terms - free)
        lam = np.array([step.lam for step in steps])
        return {"lam": lam, "n_terms": n_terms, "df": df, "deviance": deviance, **criteria}, sigma2

    def predictor(self, first: int = 0) -> Predictor:
        """Return the fits from step `first` on."""
        steps = self.steps[first:]
        return _predictor(self.data.design, steps, *_spread_out(self.data.design, steps)[:2])

    def path(self, held_out: dict[str, Floats]) -> Path:
        """Return all steps, with further columns for their table."""
        table, sigma2 = self.scores()
        table |= held_out
        return make_path(self.data, self._n_terms, self.steps, table, sigma2, self.null_loss)


def make_path(
    data: Likelihood,
    n_terms: int,
    steps: list[Step],
    table: dict[str, np.ndarray],
    sigma2: float,
    null_loss: float,
) -> Path:
    """Return the path that these steps and their figures make up."""
    design = data.design
    entered, coef, norms = _spread_out(design, steps)
    dfs = np.where(norms > 0.0, design.df[entered], 0.0)
    firsts = np.flatnonzero(np.diff(design.term[entered], prepend=-1))
    if len(firsts) < len(entered):
        dfs = np.maximum.reduceat(dfs, firsts, axis=1)
        groups = np.split(entered, firsts[1:])
        parts = np.split(coef, design.places(entered)[1][firsts[1:]])
        squares = zip(parts, data.own_grams(groups), strict=True)
        norms = np.sqrt(np.abs([(part * (gram @ part)).sum(axis=0) for part, gram in squares])).T
    most_df = np.zeros(n_terms)
    most_df[design.term] = design.df  # of a term's blocks, the largest comes last
    converged = np.array([step.converged for step in steps]) & table.pop("converged", True)
    return Path(
        table | {"converged": converged},
        _predictor(design, steps, entered, coef),
        norms,
        dfs,
        np.array([step.separated for step in steps]),
        most_df,
        sigma2,
        2.0 * data.weight * max(null_loss, 0.0),
    )


def _predictor(design: Design, steps: list[Step], entered: Ints, coef: Floats) -> Predictor:
    intercept = np.array([step.intercept for step in steps])
    return Predictor(intercept, make_curves(design, entered, coef))


def _spread_out(design: Design, steps: list[Step]) -> tuple[Ints, Floats, Floats]:
    """Return the blocks that are ever non-zero, their (places, steps) and (steps, norms)."""
    every = np.concatenate([step.blocks for step in steps])
    entered = np.unique(every)
    places, row = design.places(entered)[0], np.empty(design.start[-1], np.int64)
    row[places], coef = np.arange(len(places)), np.zeros((len(steps), len(places)))
    for own, step in zip(coef, steps, strict=True):
        own[row[step.places]] = step.coef
    step_of = np.repeat(np.arange(len(steps)), [len(step.blocks) for step in steps])
    norms = np.zeros((len(steps), len(entered)))
    norms[step_of, np.searchsorted(entered, every)] = np.concatenate([s.norms for s in steps])
    return entered, coef.T, norms
