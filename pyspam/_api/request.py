"""The checked arguments of a call: those of every fit, and those of a path."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from pyspam._api.arguments import is_by_df, read_lam, read_penalty
from pyspam._api.families import FamilyChoice
from pyspam._common.errors import SpamError
from pyspam._common.garbage import collection_paused
from pyspam._common.threads import Resources
from pyspam._common.validation import require_choice, require_count, require_flag, require_positive
from pyspam._design.term_options import check_terms
from pyspam._fit.selection.grid import SELECTORS
from pyspam._formula import Spec
from pyspam._model.families import FAMILIES, Family
from pyspam._model.settings import Settings

FOLDS = 5
MAX_ITER = 2000
_LARGEST_SEED = 2**63
_MOST_STEPS = 10_000
_MOST_SWEEPS = 10**9
# The objective's error goes with tol², so further digits are bought only where they are cheap: up
# to this many rows times terms.
_SMALL_PROBLEM = 500_000
_SMALL_TOL = 1e-3
_LARGE_TOL = 1e-2
_FINEST_TOL = 1e-10  # rounding errors are larger than this


def callers_scope() -> Mapping[str, Any]:
    """Return the names in scope where the function that calls this one was called."""
    frame = sys._getframe(2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def read_family(choice: Any, link: Any = None) -> Family:
    """Return the family that `family=` and `link=` name."""
    if isinstance(choice, FamilyChoice):
        family = choice._family()
    elif isinstance(choice, type) and issubclass(choice, FamilyChoice):
        raise SpamError(f"family= takes an object, not a class. Write {choice.__name__}().")
    else:
        require_choice("family", choice, FAMILIES)
        family = FAMILIES[choice]
    return family if link is None else family.with_link(link)


@dataclass(frozen=True)
class Request:
    """What any fit is told besides its data. The fields are as in `spam`."""

    formula: Any
    family: Family
    weights: Any
    na_action: str
    extrapolate: str
    seed: int | None
    resources: Resources
    context: Mapping[str, Any]

    def __post_init__(self) -> None:
        require_choice("na_action", self.na_action, ("drop", "raise", "indicator"))
        require_choice("extrapolate", self.extrapolate, ("constant", "linear"))
        if self.seed is not None:
            require_count("seed", self.seed, _LARGEST_SEED, least=0)
        if not isinstance(self.context, Mapping):
            raise SpamError(f"context must be a dict of names, not {type(self.context).__name__}.")

    @property
    def reading(self) -> dict[str, Any]:
        """The options that decide how a formula is read."""
        return {
            "family": self.family,
            "weights": self.weights,
            "na_action": self.na_action,
            "context": self.context,
        }


@dataclass(frozen=True)
class PathOptions:
    """The arguments of `spam` that concern λ and the solver."""

    lam: Any = None
    n_lam: int | None = None
    lam_min_ratio: float | None = None
    select: str = "cp"
    folds: Any = FOLDS
    validation: Any = None
    relax: bool = False
    penalty: Any = None
    sigma2: float | None = None
    tol: float | None = None
    max_iter: int = MAX_ITER

    def __post_init__(self) -> None:
        require_choice("select", self.select, SELECTORS)
        require_count("max_iter", self.max_iter, _MOST_SWEEPS)
        require_flag("relax", self.relax)
        if self.tol is not None:
            require_positive("tol", self.tol, below=1.0)
        if self.n_lam is not None:
            require_count("n_lam", self.n_lam, _MOST_STEPS)
        if self.lam_min_ratio is not None:
            require_positive("lam_min_ratio", self.lam_min_ratio, below=1.0)
        if self.sigma2 is not None:
            require_positive("sigma2", self.sigma2)
        if self.lam is not None and not (self.n_lam is None and self.lam_min_ratio is None):
            raise SpamError("Give either lam, or n_lam and lam_min_ratio.")
        if self.select == "holdout" and self.validation is None:
            raise SpamError("select='holdout' needs rows to score. Pass them as validation=.")

    @property
    def cross_validates(self) -> bool:
        """Whether folds are to be fitted: to choose λ, or because some were given."""
        has_default_folds = isinstance(self.folds, Integral) and self.folds == FOLDS
        return self.select in ("cv", "cv1se") or not has_default_folds

    def settings(self, request: Request, spec: Spec, n: int) -> Settings:
        """Return the options with their defaults for these terms and n rows."""
        family = spec.outcome.family
        if self.sigma2 is not None and not family.has_dispersion:
            raise SpamError(
                f"sigma2 is for a family with a dispersion, such as the gaussian. Leave it out for "
                f"{family.name}."
            )
        default_tol = _SMALL_TOL if n * len(spec.terms) <= _SMALL_PROBLEM else _LARGE_TOL
        return Settings(
            family=family,
            lam=None if self.lam is None else read_lam(self.lam),
            n_lam=None if self.n_lam is None else int(self.n_lam),
            lam_min_ratio=None if self.lam_min_ratio is None else float(self.lam_min_ratio),
            select=self.select,
            relax=bool(self.relax),
            multipliers=read_penalty(self.penalty, spec.terms),
            penalty_by_df=is_by_df(self.penalty),
            sigma2=None if self.sigma2 is None else float(self.sigma2),
            linear_tails=request.extrapolate == "linear",
            tol=max(float(self.tol or default_tol), _FINEST_TOL),
            max_iter=int(self.max_iter),
        )


def with_checked_terms(spec: Spec, n: int, n_held: int) -> Spec:
    """Return the spec with each term's defaults for n rows, of which `n_held` are in memory."""
    with collection_paused():
        return replace(spec, terms=check_terms(spec.terms, spec.n_levels, n, n_held))
