"""The public view of a fitted path."""

import os
from collections.abc import Callable, Sequence
from functools import wraps
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyspam._api.arguments import read_lam
from pyspam._api.refit import refit
from pyspam._common.blas import blas_limit
from pyspam._common.errors import SpamError, warn
from pyspam._common.threads import Resources
from pyspam._common.validation import require_choice, require_count, require_flag, require_positive
from pyspam._results import storage
from pyspam._results.checks import warn_about
from pyspam._results.coefficients import coefficient_covariance, coefficient_table, intercept
from pyspam._results.model import Choice, FittedModel
from pyspam._results.new_response import prediction_interval
from pyspam._results.prediction import predict
from pyspam._results.residuals import residuals
from pyspam._results.sparsistency import Sparsistency, sparsistency
from pyspam._results.summary import Summary
from pyspam._results.survival import survival_curves, survival_summary
from pyspam._results.term_curve import curve_table
from pyspam._results.term_table import term_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PRINTED_PRECISION = 1e-3  # a λ copied from a summary names its step
_MOST_PANELS = 400
_MOST_LABELS = 1000

Value = TypeVar("Value")


class NoSuchAttribute(SpamError, AttributeError):
    """A refusal that `hasattr` understands too."""


def _may_be_absent(getter: Callable[[Any], Value]) -> Callable[[Any], Value]:
    """Mark a property that only some fits have."""

    @wraps(getter)
    def get(self: Any) -> Value:
        try:
            return getter(self)
        except SpamError as error:
            raise NoSuchAttribute(*error.args) from None

    return get


class SpamResults:
    """A fitted path, standing at one step. `pyspam.spam` makes it; it is never changed.

    Attributes
    ----------
    formula, family : str
        As given.
    df, cp, gcv, aic, bic, deviance : float
        At this step.
        `df` counts the intercept. A gaussian deviance is the residual sum of squares.
    llf : float
        The log-likelihood: the partial one for "cox", and NaN for a quasi family.
    intercept : float
        The intercept beside centred terms. For "multinomial", a Series with one for each class.
    dispersion, sigma2 : float
        Two names for the φ in Cp, the same for all steps; 1 unless the family has a dispersion.
    theta : float or None
        The θ of a negative binomial response, the same for all steps.
    null_deviance : float
        The deviance with only the intercept and offset.
    nobs : int
        The number of rows fitted: complete, and with a positive weight.
    converged : bool
        Whether this step met the tolerance.
    """

    __module__ = "pyspam"

    def __init__(self, fitted: FittedModel, choice: Choice) -> None:
        path = fitted.path
        step = choice.step
        self._fitted = fitted
        self._choice = choice
        self.formula = fitted.spec.formula
        self.family = fitted.settings.family.name
        self.df = float(path.table["df"][step])
        self.deviance = float(path.table["deviance"][step])
        self.cp = float(path.table["cp"][step])
        self.gcv = float(path.table["gcv"][step])
        self.aic = float(path.table["aic"][step])
        self.bic = float(path.table["bic"][step])
        self.llf = fitted.log_likelihood(step)
        self.intercept = intercept(fitted, step)
        self.sigma2 = float(path.sigma2)
        self.dispersion = self.sigma2
        self.theta = fitted.settings.family.parameters.get("theta")
        self.null_deviance = float(path.null_deviance)
        self.nobs = fitted.training.nobs
        self.converged = bool(path.table["converged"][step])

    def __repr__(self) -> str:
        counts = f"{len(self.selected)} of {len(self._fitted.spec.terms)} terms"
        return f"<SpamResults: {self.family}, {counts}, lam={self.lam:.4g}, df={self.df:.4g}>"

    @property
    def step(self) -> int:
        """The row of `path` at which the fit stands."""
        return self._choice.step

    @property
    def lam(self) -> float:
        """The penalty λ at this step."""
        return float(self._fitted.path.table["lam"][self.step])

    @property
    def ebic(self) -> float:
        """The extended BIC at this step."""
        return float(self._fitted.path.table["ebic"][self.step])

    @property
    def selected(self) -> list[str]:
        """The labels of the non-zero terms, in formula order."""
        return [self._fitted.spec.terms[k].label for k in self._fitted.selected(self._choice.step)]

    @property
    def path(self) -> pd.DataFrame:
        """A row for each step: `lam`, `n_terms`, `df`, `deviance`, the criteria and `converged`.

        Where computed, `cv`, `cv_se` and `holdout` are the mean deviance of a held-out row, and
        for classes `cv_misclass` and `holdout_misclass` the share that is misclassified.
        """
        return pd.DataFrame(self._fitted.path.table).rename_axis("step")

    @property
    def norms(self) -> pd.DataFrame:
        """The root mean square of each term (columns) at each step (rows)."""
        path = self._fitted.path
        terms = self._fitted.spec.terms
        norms = np.zeros((len(path.norms), len(terms)))
        norms[:, self._fitted.entered] = path.norms
        return pd.DataFrame(norms, columns=[term.label for term in terms]).rename_axis("step")

    @property
    def terms(self) -> pd.DataFrame:
        """A row a term: `smoother`, `df`, `norm`, `shape`, and the step at which it `enters`.

        `df` is 0 for a term that is zero here, so that the column sums to the model's df less one.
        After `refit` there are also each term's test `statistic`, `p_value` and `test_df`, which
        leaves out what other terms can mimic. A smooth has the same against a straight line:
        `curve_statistic`, `curve_p_value` and `curve_test_df`.
        """
        return term_table(self._fitted, self._choice.step)

    @property
    def params(self) -> pd.Series:
        """The coefficients of the non-zero linear terms and factors, in the data's units.

        As in R's `lm`, a level is compared with its factor's first, and `(Intercept)` is the
        linear predictor at those first levels with the linear terms and the smooths at zero.
        A `df="auto"` term that came out straight counts as a linear term.
        For "multinomial" the index has two levels: each class but the first, with which it is
        compared, and then the names.
        """
        return coefficient_table(self._fitted, self._choice.step)["coefficient"]

    @property
    @_may_be_absent
    def bse(self) -> pd.Series:
        """The standard errors of `params`, after `refit`."""
        self._fitted.require_inference("standard errors")
        return coefficient_table(self._fitted, self._choice.step)["se"]

    @property
    @_may_be_absent
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `params`, after `refit`: by t if a dispersion is estimated."""
        self._fitted.require_inference("p-values")
        return coefficient_table(self._fitted, self._choice.step)["p_value"]

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`, after `refit`.

        Returns
        -------
        DataFrame
            With NaN in the row and column of a coefficient that the data do not determine.
        """
        return coefficient_covariance(self._fitted, self._choice.step)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Return confidence intervals for `params`, after `refit`.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        DataFrame
            The columns `lower` and `upper`.
        """
        require_positive("level", level, 1.0)
        half = self._fitted.require_inference("intervals").quantile(level) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    @property
    @_may_be_absent
    def fittedvalues(self) -> pd.Series:
        """The fitted means, on the index of the rows that had no missing value."""
        return self.predict()

    @property
    @_may_be_absent
    def resid(self) -> pd.Series:
        """The response less the fitted mean. For "cox", the martingale residuals."""
        return residuals(self._fitted, self._choice.step, "response")

    def residuals(self, type: str | None = None) -> Any:
        """Return the residuals of the training rows, as R's `residuals` does.

        Parameters
        ----------
        type : {"deviance", "response", "pearson", "working", "martingale"}, optional
            The signed root of a row's weighted deviance, which is the default; y − μ;
            (y − μ)·√(w/V(μ)); or (y − μ)/(dμ/dη). A "cox" fit has "martingale", which is its
            default and its "response" too, and "deviance". Neither is weighted.

        Returns
        -------
        Series or DataFrame
            On the index of `fittedvalues`, and lazy for a fit on Dask. For "multinomial", the
            deviance residuals have no sign, the others have a column for each class, and there are
            no working residuals.
        """
        return residuals(self._fitted, self._choice.step, type)

    @property
    @_may_be_absent
    def concordance(self) -> float:
        """Harrell's C of a "cox" fit on its training rows, within any strata."""
        return survival_summary(self._fitted, self._choice.step, "concordance").concordance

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
        select : {"cp", "gcv", "aic", "bic", "ebic", "cv", "cv1se", "holdout"}, optional
            How to choose the step, among the ways that the path has a column for.

        Returns
        -------
        SpamResults
        """
        if sum(value is not None for value in (step, lam, select)) != 1:
            raise SpamError("Give at() exactly one of step=, lam= and select=.")
        if select is not None:
            return SpamResults(self._fitted, self._fitted.choose(select))
        grid = self._fitted.path.table["lam"]
        if lam is not None:
            wanted = read_lam(lam)[0]
            if np.ndim(lam):
                raise SpamError(f"lam must be one number, not {lam!r}.")
            step = int(np.argmin(np.abs(grid - wanted)))
            if not np.isclose(grid[step], wanted, _PRINTED_PRECISION, 0.0):
                warn(
                    f"lam={wanted:g} is not on the path; the nearest step has lam={grid[step]:g}. "
                    f"For the exact value, call spam(..., lam={wanted:g})."
                )
        if not (isinstance(step, Integral) and -len(grid) <= int(step) < len(grid)):
            raise SpamError(f"step must be a whole number from 0 to {len(grid) - 1}, not {step!r}.")
        return SpamResults(self._fitted, Choice(int(step) % len(grid), "given"))

    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        *,
        interval: str | None = None,
        level: float = 0.95,
        unseen: str = "raise",
        weights: Any = None,
    ) -> Any:
        """Predict for new rows.

        Parameters
        ----------
        newdata : DataFrame, optional
            Any kind of frame that `spam` takes. The result for a Dask frame is lazy.
            It needs the columns of the selected terms and of any offset. By default, the training
            rows. A missing value that is needed gives NaN in its row.
        type : {"response", "link", "class", "terms"}
            The mean; the linear predictor; the likeliest class; or each selected term's centred
            contribution to the linear predictor. For "cox" the response is the relative hazard.
        interval : {"confidence", "prediction"}, optional
            Pointwise intervals after `refit`: for the mean, or for a new response. The `se` of a
            prediction includes that response's own variance.
        level : float
            Their confidence level.
        unseen : {"raise", "average"}
            What a level that the fit never met does. "average" sets its term to zero, the term's
            mean over the training rows.
        weights : str, float or array-like, optional
            For a prediction interval, the new rows' prior weights, which for "binomial" are their
            trials. By default they are read as for the fit. Counts have none.

        Returns
        -------
        Series or DataFrame
            On the index of `newdata`. A DataFrame for "terms". With an interval, the columns `fit`,
            `se`, `lower` and `upper`, which for "terms" lie under each label. For "multinomial",
            all but "class" have a column for each class, in the order of the levels.
        """
        require_choice("type", type, ("response", "link", "class", "terms"))
        if type == "class" and not self._fitted.settings.family.has_classes:
            raise SpamError(
                f"type='class' needs family='binomial' or 'multinomial'; this fit is {self.family}."
            )
        require_choice("unseen", unseen, ("raise", "average"))
        require_positive("level", level, 1.0)
        if interval is not None:
            require_choice("interval", interval, ("confidence", "prediction"))
            self._fitted.require_inference("intervals")
            if type == "class":
                raise SpamError("A class has no interval. Use type='response'.")
        step = self._choice.step
        if interval == "prediction":
            if type != "response":
                raise SpamError("A prediction interval is for a response. Use type='response'.")
            return prediction_interval(
                self._fitted, newdata, step=step, level=level, unseen=unseen, weights=weights
            )
        if weights is not None:
            raise SpamError("predict() takes weights= only with interval='prediction'.")
        return predict(self._fitted, step, newdata, type, level if interval else None, unseen)

    def curve(
        self, label: str, at: Any = None, *, derivative: bool | str = False, level: float = 0.95
    ) -> pd.DataFrame:
        """Return one term as a table: what `plot` draws, centred and on the scale of the link.

        Parameters
        ----------
        label : str
            One of `selected`; or "te(a, b)" for the sum of that surface's terms.
        at : array-like, dict or DataFrame, optional
            Values of the term's variable, or rows with its variables or their columns. By default,
            an even grid over the training range, and every level. There a numeric `by` is 1.
        derivative : bool or str
            Whether to give the term's derivative: along its first numeric variable, or along the
            one of this name. For a date or a duration it is per day.
        level : float
            The confidence level.

        Returns
        -------
        DataFrame
            The term's variables by name, and `fit`. Where the fit has intervals, `se`, `lower` and
            `upper` too. For "multinomial" each point has a row for each `class`. A variable with
            the name of one of these columns gets an underscore after it.
        """
        require_positive("level", level, 1.0)
        return curve_table(self._fitted, self._choice.step, label, at, derivative, level)

    def survival(
        self, newdata: Any = None, times: ArrayLike | None = None, *, unseen: str = "raise"
    ) -> pd.DataFrame:
        """Return each row's chance of surviving beyond each time, for a "cox" fit.

        It is exp(−H(t)·exp η), with Efron's estimate of the baseline H, as in R's `survfit`.

        Parameters
        ----------
        newdata : DataFrame, optional
            As for `predict`, in memory, and with the columns of any strata.
        times : float or sequence of float, optional
            By default, the times of the training rows' events. After the last, a curve is flat.
            A duration is read as days.
        unseen : {"raise", "average"}
            As for `predict`. A new stratum is always refused.

        Returns
        -------
        DataFrame
            On the index of `newdata`, with a column for each time.
        """
        require_choice("unseen", unseen, ("raise", "average"))
        return survival_curves(self._fitted, self._choice.step, newdata, times, unseen)

    def refit(
        self,
        data: Any = None,
        *,
        weights: Any = None,
        n_threads: int | None = None,
        progress: bool | None = None,
    ) -> "SpamResults":
        """Fit the selected terms without a penalty, with standard errors and a test of each.

        A term is tested by fitting the model without it, as R's `drop1` does: by F if a
        dispersion or θ is estimated, and otherwise by the change in deviance. A smooth is tested
        in the same way against the model that has a straight line in its place.

        Parameters
        ----------
        data : DataFrame, optional
            By default the training rows, on which the p-values and intervals ignore selection.
            On other rows, knots and bandwidths are learned again.
        weights : str or array-like, optional
            The prior weights of `data`. By default, the column that the fit used.
        n_threads, progress : optional
            As for `spam`. By default, those of the fit.

        Returns
        -------
        SpamResults
            A path of one step. It has `bse`, `pvalues`, `cov_params`, `conf_int`, intervals in
            `predict`, `curve` and `plot`, and tests in `terms`, which lists only selected terms.
        """
        asked = self._fitted.resources
        resources = Resources(
            asked.n_threads if n_threads is None else n_threads,
            asked.progress if progress is None else progress,
        )
        with blas_limit(resources.n_threads):
            fitted = refit(self._fitted, self._choice, data, weights, resources)
            warn_about(fitted, 0)
        return SpamResults(fitted, Choice(0, "unpenalised"))

    def sparsistency(self) -> Sparsistency:
        """Check the design conditions of the paper's sparsistency theorem at this step.

        Returns
        -------
        Sparsistency
            C_min, C_max, and each unselected term's incoherence against the bound.
        """
        return sparsistency(self._fitted, self._choice.step)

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
        return Summary(self._fitted, self._choice, max_rows)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        residuals: bool = False,
        rug: bool = True,
        level: float = 0.95,
        sharey: bool = True,
        max_terms: int = 16,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a panel for each selected term, largest first, on the scale of the link.

        A factor is drawn as points, and an interaction of numbers as a surface, blank where it is
        far from any row. After `refit`, curves and points have pointwise confidence intervals.

        Parameters
        ----------
        terms : str or list of str, optional
            The labels of the terms to draw.
        residuals : bool
            Whether to add partial residuals, scaled by their working weights as in mgcv. For
            "cox" they are deviance residuals.
        rug : bool
            Whether to mark the training rows. Of more than 5,000, a random 5,000 are drawn.
        level : float
            The confidence level.
        sharey : bool
            Whether the panels share their vertical scale. One whose intervals would flatten the
            others keeps its own, and says so.
        max_terms : int
            The most panels, if `terms` is not given. A title says when some are left out.
        ax : Axes, optional
            Where to draw a single term.

        Returns
        -------
        Figure
        """
        from pyspam._results.plots.terms import plot_terms

        require_positive("level", level, 1.0)
        require_count("max_terms", max_terms, _MOST_PANELS)
        for name, flag in {"residuals": residuals, "rug": rug, "sharey": sharey}.items():
            require_flag(name, flag)
        return plot_terms(
            self._fitted, self._choice.step, terms, residuals, rug, level, sharey, max_terms, ax
        )

    def plot_path(self, x: str = "norm", *, labels: int = 8, ax: "Axes | None" = None) -> "Figure":
        """Draw each term's norm along the path, with a dashed line at this step.

        Parameters
        ----------
        x : {"norm", "lam"}
            The horizontal axis: the sum of the norms over its maximum, as in the paper, or λ.
        labels : int
            How many terms to name: the largest at this step, as far as there is room.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        from pyspam._results.plots.path import plot_path

        require_count("labels", labels, _MOST_LABELS, least=0)
        return plot_path(self._fitted, self._choice.step, x, labels, ax)

    def plot_criterion(self, criterion: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw a criterion against λ, with a dashed line at this step.

        Parameters
        ----------
        criterion : str, optional
            Any value of `select`; by default the fit's. Cross-validation has bars of one
            standard error.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        from pyspam._results.plots.path import plot_criterion

        return plot_criterion(self._fitted, self._choice.step, criterion, ax)

    def plot_diagnostics(self) -> "Figure":
        """Draw the residuals three ways, and the response against its fitted value.

        Unless the response is gaussian, they are quantile residuals, which are standard normal if
        the model holds. For a discrete response those are randomised, the same way at every call.
        For "cox" the panels check the fit and proportional hazards, and for "multinomial" the
        probabilities and the classes that are confused.

        Returns
        -------
        Figure
        """
        from pyspam._results.plots.diagnostics import plot_diagnostics

        return plot_diagnostics(self._fitted, self._choice.step)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole path as JSON, without the training rows. `pyspam.load` opens it.

        Parameters
        ----------
        path : str or Path
            A file that is there already is replaced only once the new one is complete.
        """
        storage.save(self._fitted, self._choice, path)
