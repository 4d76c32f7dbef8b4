"""scikit-learn estimators, as thin wrappers over `pyspam.spam`."""

import re
from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from formulaic import Formula
from numpy.typing import ArrayLike

from pyspam._api.adaptive import adaptive_spam
from pyspam._api.families import NegativeBinomial, Tweedie
from pyspam._api.spam import spam
from pyspam._common.errors import SpamError, needing
from pyspam._common.validation import require_choice, require_flag
from pyspam._formula import as_frame
from pyspam._formula.sides import formula_text, split_sides
from pyspam._model.families import FAMILIES
from pyspam._model.posterior import FEWEST_DRAWS

with needing("scikit-learn", "sklearn"):
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import Tags, check_array, check_consistent_length, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data

_OWN_PARAMETERS = ("formula", "unseen", "adaptive")


class _Spam(BaseEstimator):
    """What the regressor and the classifier share."""

    def __init__(
        self,
        formula: str | Formula | None = None,
        *,
        link: str | None = None,
        lam: ArrayLike | None = None,
        n_lam: int | None = None,
        lam_min_ratio: float | None = None,
        select: str = "cp",
        folds: Any = 5,
        seed: int | None = 0,
        relax: bool = False,
        penalty: Mapping[str, float] | str | None = None,
        na_action: str = "raise",
        unseen: str = "raise",
        extrapolate: str = "constant",
        tol: float | None = None,
        max_iter: int = 2000,
        n_threads: int | None = None,
        context: Mapping[str, Any] | None = None,
        adaptive: bool = False,
        keep: Collection[str] = (),
        interactions: int | str = 0,
        n_draws: int = FEWEST_DRAWS,
    ) -> None:
        self.formula = formula
        self.link = link
        self.lam = lam
        self.n_lam = n_lam
        self.lam_min_ratio = lam_min_ratio
        self.select = select
        self.folds = folds
        self.seed = seed
        self.relax = relax
        self.penalty = penalty
        self.na_action = na_action
        self.unseen = unseen
        self.extrapolate = extrapolate
        self.tol = tol
        self.max_iter = max_iter
        self.n_threads = n_threads
        self.context = context
        self.adaptive = adaptive
        self.keep = keep
        self.interactions = interactions
        self.n_draws = n_draws

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.na_action != "raise"
        return tags

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """Return X under the fitted names. A frame keeps its types, so that text is a factor."""
        if hasattr(X, "columns"):
            frame = as_frame(X)
            validate_data(self, frame, reset=reset, skip_check_array=True)
        else:
            finite = "allow-nan" if self.na_action != "raise" else True
            fewest_rows = 2 if reset else 1
            values = validate_data(
                self, X, reset=reset, ensure_all_finite=finite, ensure_min_samples=fewest_rows
            )
            frame = pd.DataFrame(values)
        return frame.set_axis(self._names(), axis=1)

    def _names(self) -> list[str]:
        numbered = [f"x{j}" for j in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", numbered))

    def _fit(self, X: Any, frame: pd.DataFrame, y: np.ndarray, weights: Any, family: Any) -> Self:
        check_consistent_length(frame, y)
        require_choice("unseen", self.unseen, ("raise", "average"))
        right = self._right_side(frame)
        if self.select == "holdout":
            raise SpamError("An estimator has no select='holdout'. Use 'cv', or pyspam.spam.")
        response = "y"
        while response in frame.columns:
            response += "_"
        data = pd.concat([frame, pd.Series(y, frame.index, name=response)], axis=1)

        require_flag("adaptive", self.adaptive)
        function: Any = adaptive_spam if self.adaptive else spam
        options = self._options_of(function)
        options["context"] = self.context or {}
        options["family"] = family
        is_indexed = isinstance(weights, pd.Series) and isinstance(X, pd.DataFrame)
        options["weights"] = weights if weights is None or is_indexed else np.asarray(weights)

        self.results_ = function(f"{response} ~ {right}", data, **options)
        self.n_iter_ = 1 if self.adaptive else len(self.results_.path)
        self.feature_importances_ = self._importances(list(frame.columns))
        return self

    def _options_of(self, function: Any) -> dict[str, Any]:
        """Return the parameters that the function takes. The others must not have been set."""
        defaults = {**_Spam().get_params(), "robust": False}
        options = {}
        for name, value in self.get_params(deep=False).items():
            if name in function.__kwdefaults__:
                options[name] = value
            elif name not in _OWN_PARAMETERS and not np.array_equal(value, defaults[name]):
                raise SpamError(
                    f"{name} has no meaning with adaptive={self.adaptive}. Leave it out."
                )
        return options

    def _right_side(self, frame: pd.DataFrame) -> str:
        """Return the terms of the formula, whose response can only be a name for y."""
        text = "s(.)" if self.formula is None else formula_text(self.formula)
        left, right = split_sides(text, needs_response=False)
        name = left.strip("`")
        if left and name in frame.columns:
            raise SpamError(f"X has the column {name!r}, which is the formula's response. Drop it.")
        if not re.fullmatch(r"[\w.]*|`.*`", left):
            raise SpamError("The response is y as passed to fit. Transform it there instead.")
        return right

    def _importances(self, columns: list[str]) -> np.ndarray:
        """Return for each column the root of the summed squared norms of the terms that use it."""
        spec = self.results_._fitted.spec
        squares = dict.fromkeys(columns, 0.0)
        selected = set(self.results_.selected)
        for term, norm in zip(spec.terms, self.results_.terms["norm"], strict=True):
            if term.label not in selected:
                continue
            used = {column for k in term.variables for column in spec.variables[k].columns}
            for column in used & squares.keys():
                squares[column] += norm * norm
        return np.sqrt(list(squares.values()))

    def _predict(self, X: Any, scale: str) -> np.ndarray:
        check_is_fitted(self)
        values = self.results_.predict(self._frame(X, reset=False), scale, unseen=self.unseen)
        is_missing = pd.DataFrame(values).isna().any(axis=1)
        if is_missing.any():
            raise SpamError(
                f"Row {is_missing.argmax()} of X has NaN where a selected term needs a value. "
                "Impute it, or fit with na_action='indicator'."
            )
        return values.to_numpy(copy=True)


class SpamRegressor(RegressorMixin, _Spam):
    """A sparse additive model of a numeric response.

    Parameters
    ----------
    formula : str or formulaic.Formula, optional
        The right-hand side, by default ``"s(.)"``. The columns of an array are x0, x1, ...
        A name before a ``~`` is allowed, and stands for `y`.
    family, link
        As for `pyspam.spam`, but for the families of classes and of survival times.
    lam, n_lam, lam_min_ratio, select, folds, seed, relax, penalty, extrapolate, tol, max_iter
        As for `pyspam.spam`.
    na_action : {"raise", "drop", "indicator"}
        As for `pyspam.spam`, but for the default.
    unseen : {"raise", "average"}
        As for `SpamResults.predict`.
    n_threads : int, optional
    context : mapping, optional
        Your own functions that the formula names.
    adaptive : bool
        Whether to fit by `pyspam.adaptive_spam`, which has no options for λ or the solver.
    keep, interactions, n_draws, robust
        As for `pyspam.adaptive_spam`.

    Attributes
    ----------
    results_ : SpamResults
    feature_importances_ : ndarray
        For each column, the root of the sum of the squared norms of the terms that use it. It is
        zero if none is selected, so ``SelectFromModel(threshold=1e-12)`` keeps the selected ones.
    n_iter_ : int
        The number of steps on the path, and 1 for an adaptive fit.
    n_features_in_, feature_names_in_
        As usual.
    """

    __module__ = "pyspam.sklearn"

    def __init__(
        self,
        formula: str | Formula | None = None,
        *,
        family: str | NegativeBinomial | Tweedie = "gaussian",
        link: str | None = None,
        lam: ArrayLike | None = None,
        n_lam: int | None = None,
        lam_min_ratio: float | None = None,
        select: str = "cp",
        folds: Any = 5,
        seed: int | None = 0,
        relax: bool = False,
        penalty: Mapping[str, float] | str | None = None,
        na_action: str = "raise",
        unseen: str = "raise",
        extrapolate: str = "constant",
        tol: float | None = None,
        max_iter: int = 2000,
        n_threads: int | None = None,
        context: Mapping[str, Any] | None = None,
        adaptive: bool = False,
        keep: Collection[str] = (),
        interactions: int | str = 0,
        n_draws: int = FEWEST_DRAWS,
        robust: bool = False,
    ) -> None:
        # scikit-learn reads the parameters off the signature, so it has to be written out.
        super().__init__(
            formula=formula,
            link=link,
            lam=lam,
            n_lam=n_lam,
            lam_min_ratio=lam_min_ratio,
            select=select,
            folds=folds,
            seed=seed,
            relax=relax,
            penalty=penalty,
            na_action=na_action,
            unseen=unseen,
            extrapolate=extrapolate,
            tol=tol,
            max_iter=max_iter,
            n_threads=n_threads,
            context=context,
            adaptive=adaptive,
            keep=keep,
            interactions=interactions,
            n_draws=n_draws,
        )
        self.family = family
        self.robust = robust

    def fit(self, X: Any, y: ArrayLike, *, weights: ArrayLike | None = None) -> Self:
        """Fit the path and choose λ.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, columns)
        y, weights : array-like of shape (rows,)
            The response, and prior weights as for `pyspam.spam`. They are not a `sample_weight`,
            which would count as repeated rows: they move neither the knots nor n.

        Returns
        -------
        self
        """
        numeric = [name for name, family in FAMILIES.items() if not family.is_discrete]
        if isinstance(self.family, str):
            require_choice("family", self.family, numeric)
        frame = self._frame(X, reset=True)
        return self._fit(X, frame, _target(y, "numeric"), weights, self.family)

    def predict(self, X: Any) -> np.ndarray:
        """Return the mean response of each row of `X`."""
        return self._predict(X, "response")


class SpamClassifier(ClassifierMixin, _Spam):
    """A sparse additive logistic model: binomial for two classes, and multinomial for more.

    The parameters and attributes are those of `SpamRegressor`, without `family`.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted. `results_` knows them by their positions here.
    """

    __module__ = "pyspam.sklearn"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = not self.adaptive
        return tags

    def fit(self, X: Any, y: ArrayLike, *, weights: ArrayLike | None = None) -> Self:
        """Fit the path and choose λ.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, columns)
        y, weights : array-like of shape (rows,)
            The labels, and prior weights as for `pyspam.spam`. They are not a `sample_weight`,
            which would count as repeated rows: they move neither the knots nor n.

        Returns
        -------
        self
        """
        frame = self._frame(X, reset=True)
        labels = _target(y, None)
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if len(self.classes_) == 1:
            raise SpamError(f"y has one class, {self.classes_[0]!r}. Add rows of another.")
        if len(self.classes_) == 2:
            return self._fit(X, frame, codes, weights, "binomial")
        if self.adaptive:
            raise SpamError(
                f"Only binary classification is supported with adaptive=True, and y has "
                f"{len(self.classes_)} classes. Use OneVsRestClassifier, or adaptive=False."
            )
        return self._fit(X, frame, codes, weights, "multinomial")

    def decision_function(self, X: Any) -> np.ndarray:
        """Return each row's log-odds of `classes_[1]`, or for more classes the η of each."""
        return self._predict(X, "link")

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probabilities of `classes_`, as (rows, classes)."""
        chances = self._predict(X, "response")
        return chances if chances.ndim == 2 else np.column_stack([1.0 - chances, chances])

    def predict(self, X: Any) -> np.ndarray:
        """Return the likeliest label of each row of `X`."""
        codes = self._predict(X, "class")
        return self.classes_[codes.astype(int)]


def _target(y: Any, dtype: str | None) -> np.ndarray:
    if y is None:
        raise SpamError("This estimator requires y to be passed, but the target y is None.")
    return column_or_1d(check_array(y, ensure_2d=False, dtype=dtype, input_name="y"), warn=True)
