"""The public view of a fitted path."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pyspam._criteria import CRITERIA
from pyspam._errors import SpamError, require_choice, warn
from pyspam._formula import as_frame
from pyspam._options import read_lam
from pyspam._results.fitted import Fitted
from pyspam._results.summary import Summary
from pyspam._results.tables import coefficients, term_table


class SpamResults:
    """A fitted path, standing at one step. `pyspam.spam` makes it; it is never changed.

    Attributes
    ----------
    formula, family : str
        As given.
    step : int
        The row of `path` at which the figures below stand.
    lam, df, cp, gcv, aic, bic, ebic, deviance : float
        `df` counts the intercept. The gaussian deviance is the residual sum of squares.
    intercept : float
        The intercept beside centred terms.
    sigma2 : float
        The variance in Cp, the same for all steps; 1 unless the family is gaussian.
    null_deviance : float
        The deviance with only the intercept and offset.
    nobs : int
        The number of rows fitted: complete, and with a positive weight.
    converged : bool
        Whether this step met the tolerance.
    """

    __module__ = "pyspam"

    def __init__(self, fitted: Fitted, step: int, how: str) -> None:
        self._fitted, self._how = fitted, how
        path = fitted.path
        self.formula, self.family, self.step = (
            fitted.spec.formula,
            fitted.settings.family.name,
            step,
        )
        self.lam, self.df, self.deviance, self.cp, self.gcv, self.aic, self.bic, self.ebic = (
            float(path.table[name][step]) for name in ("lam", "df", "deviance", *CRITERIA)
        )
        self.intercept, self.sigma2 = float(path.intercept[step]), float(path.sigma2)
        self.null_deviance = float(path.null_deviance)
        self.nobs = int(np.count_nonzero(fitted.rows.sample.weights))
        self.converged = bool(path.table["converged"][step])

    def __repr__(self) -> str:
        counts = f"{len(self.selected)} of {len(self._fitted.spec.terms)} terms"
        return f"<SpamResults: {self.family}, {counts}, lam={self.lam:.4g}, df={self.df:.4g}>"

    @property
    def selected(self) -> list[str]:
        """The labels of the non-zero terms, in formula order."""
        return [self._fitted.spec.terms[k].label for k in self._fitted.active(self.step)]

    @property
    def path(self) -> pd.DataFrame:
        """A row for each step: `lam`, `n_terms`, `df`, `deviance`, the criteria and `converged`."""
        return pd.DataFrame(self._fitted.path.table).rename_axis("step")

    @property
    def norms(self) -> pd.DataFrame:
        """The root mean square of each term (columns) at each step (rows)."""
        path, terms = self._fitted.path, self._fitted.spec.terms
        norms = np.zeros((len(path.norms), len(terms)))
        norms[:, list(path.curves)] = path.norms
        return pd.DataFrame(norms, columns=[term.label for term in terms]).rename_axis("step")

    @property
    def terms(self) -> pd.DataFrame:
        """A row a term: `smoother`, `df`, `norm`, `shape`, and the step at which it `enters`.

        `df` is 0 for a term that is zero here, so that the column sums to the model's df less one.
        """
        return term_table(self._fitted, self.step)

    @property
    def params(self) -> pd.Series:
        """The coefficients of the non-zero linear terms and factors, in the data's units.

        As in R's `lm`, a level is compared with its factor's first, and `(Intercept)` is the
        linear predictor at those first levels with the linear terms and the smooths at zero.
        """
        return coefficients(self._fitted, self.step)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means, on the index of the rows that had no missing value."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The response less the fitted mean."""
        return self._fitted.rows.sample.y - self.predict()

    def at(
        self, step: int | None = None, *, lam: float | None = None, select: str | None = None
    ) -> "SpamResults":
        """Return the same path, standing at another step. Give exactly one argument.

        Parameters
        ----------
        step : int, optional
            A row of `path`; a negative number counts from the end.
        lam : float, optional
            A λ of the path. For any other value the nearest step is taken, with a warning.
        select : {"cp", "gcv", "aic", "bic", "ebic"}, optional
            The criterion to minimise.

        Returns
        -------
        SpamResults
        """
        if sum(value is not None for value in (step, lam, select)) != 1:
            raise SpamError("Give at() exactly one of step=, lam= and select=.")
        if select is not None:
            require_choice("select", select, CRITERIA)
            return SpamResults(self._fitted, *self._fitted.choose(select))
        grid = self._fitted.path.table["lam"]
        if lam is not None:
            wanted = read_lam(lam)[0]
            if np.ndim(lam):
                raise SpamError(f"lam must be one number, not {lam!r}.")
            step = int(np.argmin(np.abs(grid - wanted)))
            if not np.isclose(grid[step], wanted, 1e-3, 0.0):
                warn(
                    f"lam={wanted:g} is not on the path; the nearest step has lam={grid[step]:g}. "
                    f"For the exact value, call spam(..., lam={wanted:g})."
                )
        if not (isinstance(step, Integral) and -len(grid) <= int(step) < len(grid)):
            raise SpamError(f"step must be a whole number from 0 to {len(grid) - 1}, not {step!r}.")
        return SpamResults(self._fitted, int(step) % len(grid), "given")

    def predict(self, newdata: Any = None, type: str = "response") -> Any:
        """Predict for new rows.

        Parameters
        ----------
        newdata : DataFrame or dict of arrays, optional
            It needs the columns of the selected terms and of any offset. By default, the training
            rows. A missing value that is needed gives NaN in its row.
        type : {"response", "link", "class", "terms"}
            The mean; the linear predictor; a binomial's likelier label; or each selected term's
            centred contribution to the linear predictor.

        Returns
        -------
        Series or DataFrame
            On the index of `newdata`. A DataFrame for "terms".
        """
        require_choice("type", type, ("response", "link", "class", "terms"))
        if type == "class" and self.family != "binomial":
            raise SpamError(f"type='class' needs family='binomial'; this fit is {self.family}.")
        fitted, spec = self._fitted, self._fitted.spec
        if newdata is None:
            index, offset = fitted.rows.index, fitted.rows.sample.offset
            parts = fitted.training_terms(self.step)
        else:
            frame, active = as_frame(newdata), fitted.active(self.step)
            x = spec.encode(frame, [spec.terms[k].variables[0] for k in active])
            index, offset = (
                frame.index,
                np.zeros(0) if type == "terms" else spec.offset(frame),
            )
            parts = (
                fitted.term_values(k, self.step, row) for k, row in zip(active, x, strict=True)
            )
        if type == "terms":
            return pd.DataFrame(dict(zip(self.selected, parts, strict=True)), index=index)
        link = sum(parts, offset + self.intercept)
        if type == "class":
            labels = pd.Series(np.array(spec.classes, object)[(link > 0.0).astype(int)], index)
            return labels.mask(np.isnan(link)).infer_objects()
        return pd.Series(link if type == "link" else fitted.settings.family.mean(link), index)

    def summary(self, max_rows: int | None = 12) -> Summary:
        """Describe the fit at this step.

        Parameters
        ----------
        max_rows : int or None
            The most rows printed of each table, or None for all. The largest terms are kept.

        Returns
        -------
        Summary
        """
        return Summary(self._fitted, self.step, self._how, max_rows)
