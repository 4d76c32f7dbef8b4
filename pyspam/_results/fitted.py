"""A fitted path together with the formula and rows behind it, shared by all its results."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyspam._curves import Curve, Piece, Predictor
from pyspam._errors import SpamError, require_choice
from pyspam._formula import Rows, Spec
from pyspam._inference import Inference
from pyspam._path import Path, Settings
from pyspam._results.facts import Facts
from pyspam._selection.grid import SELECTORS

CRITERION_NAMES = {
    "cp": "Cp",
    "gcv": "GCV",
    "aic": "AIC",
    "bic": "BIC",
    "ebic": "EBIC",
    "cv": "CV loss",
    "holdout": "holdout loss",
}


@dataclass(frozen=True)
class Fitted:
    """Everything about a fit except the step at which it stands.

    A loaded model has no `rows`. Nor has a fit on Dask, whose lazy frame is its `source`.
    """

    spec: Spec
    settings: Settings
    path: Path
    facts: Facts
    rows: Rows | None = None
    inference: Inference | None = None
    source: Any = None

    def scores(self, criterion: str) -> np.ndarray:
        """Return the column of the path that a way of selecting looks at."""
        require_choice("select", criterion, SELECTORS)
        name = criterion.removesuffix("1se")
        if name not in self.path.table:
            cure = "validation=" if name == "holdout" else "select='cv'"
            raise SpamError(f"This path has no {CRITERION_NAMES[name]}. Fit it with {cure}.")
        return self.path.table[name]

    def choose(self, criterion: str) -> tuple[int, str]:
        """Return the step that a criterion picks, and words for how it was chosen."""
        scores = self.scores(criterion)
        if len(scores) == 1:
            return 0, "given" if self.settings.lam is not None else "the only step"
        if not np.isfinite(scores).any():
            raise SpamError(
                f"Every step has too many degrees of freedom for the rows, so {criterion} cannot "
                "choose one. Use larger values of lam, or fewer unpenalised terms."
            )
        best = int(np.nanargmin(scores))
        if criterion == "cv1se":
            limit = scores[best] + self.path.table["cv_se"][best]
            return int(np.argmax(scores <= limit)), "CV loss within 1 s.e."
        return best, f"least {CRITERION_NAMES[criterion]}"

    @property
    def entered(self) -> list[int]:
        """The positions of the terms that are ever non-zero: the columns of `path.norms`."""
        return list(self.path.predictor.curves)

    def active(self, step: int) -> list[int]:
        """Return the positions of the non-zero terms."""
        return [k for k, norm in zip(self.entered, self.path.norms[step], strict=True) if norm]

    def curve(self, k: int, step: int) -> Curve:
        """Return term k's function at one step."""
        curve = self.path.predictor.curves[k]
        return Curve(curve.variables, [Piece(p.basis, p.coef[:, step, None]) for p in curve.pieces])

    def predictor(self, step: int) -> Predictor:
        """Return the fit at one step, with its non-zero terms only."""
        curves = {k: self.curve(k, step) for k in self.active(step)}
        return Predictor(self.path.predictor.intercept[step, None], curves)

    def require_rows(self, what: str, cure: str) -> Rows:
        """Return the training rows, or say why there are none."""
        if self.rows is None:
            which = "a loaded model" if self.source is None else "a fit on Dask"
            raise SpamError(f"{what} needs the training rows, which {which} does not hold. {cure}")
        return self.rows

    def require_inference(self, what: str) -> Inference:
        """Return the uncertainty of a refit, or say how to get it."""
        if self.inference is None:
            raise SpamError(f"A penalised fit has no {what}. Call refit() first.")
        return self.inference
