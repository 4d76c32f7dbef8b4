"""A fitted path together with the formula and rows behind it, shared by all its results."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyspam._errors import SpamError
from pyspam._formula import Rows, Spec
from pyspam._path import Path, Settings
from pyspam._terms import Floats

CRITERION_NAMES = {"cp": "Cp", "gcv": "GCV", "aic": "AIC", "bic": "BIC", "ebic": "EBIC"}


@dataclass(frozen=True)
class Fitted:
    """Everything about a fit except the step at which it stands."""

    spec: Spec
    rows: Rows
    settings: Settings
    path: Path
    linear_tails: bool

    def choose(self, criterion: str) -> tuple[int, str]:
        """Return the step with the least value of a criterion, and words for how it was chosen."""
        scores = self.path.table[criterion]
        if len(scores) == 1:
            return 0, "given" if self.settings.lam is not None else "the only step"
        if not np.isfinite(scores).any():
            raise SpamError(
                f"Every step has as many degrees of freedom as rows, so {criterion} cannot choose "
                "one. Use larger values of lam, or fewer unpenalised terms."
            )
        return int(np.argmin(scores)), f"least {CRITERION_NAMES[criterion]}"

    def active(self, step: int) -> list[int]:
        """Return the positions of the non-zero terms."""
        return [k for k, norm in zip(self.path.curves, self.path.norms[step], strict=True) if norm]

    def term_values(self, k: int, step: int, x: Floats) -> Floats:
        """Return term k's function at `x`, and NaN where that is missing."""
        basis, coef = self.path.curves[k]
        present, values = ~np.isnan(x), np.full(len(x), np.nan)
        values[present] = basis.evaluate(x[None, present], coef[:, step, None], self.linear_tails)[
            :, 0
        ]
        return values

    def training_terms(self, step: int) -> Iterator[Floats]:
        """Yield each non-zero term's values on the training rows."""
        for k in self.active(step):
            yield self.term_values(k, step, self.rows.sample.x[self.spec.terms[k].variables[0]])

    def training_link(self, step: int) -> Floats:
        """Return the linear predictor on the training rows."""
        return sum(self.training_terms(step), self.rows.sample.offset + self.path.intercept[step])
