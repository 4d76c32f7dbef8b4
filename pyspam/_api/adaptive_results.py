"""The public view of an adaptive fit."""

from typing import Any, NoReturn

from pyspam._api.results import NoSuchAttribute, SpamResults

_NO_PATH = "An adaptive fit has no λ, and so no {}. Use spam() for a path."


def _refused(name: str) -> Any:
    def refuse(self: object) -> NoReturn:
        raise NoSuchAttribute(_NO_PATH.format(name))

    return property(refuse, doc="Refused: an adaptive fit has no path.")


class AdaptiveResults(SpamResults):
    """The result of `adaptive_spam`. It reads like a `SpamResults` after `refit`.

    - `selected` lists the terms whose `inclusion` in `terms` is over a half. Weaker terms may
      also enter the prediction, much shrunk, and then `predict` needs their columns.
    - `df` is effective, and `sigma2` is a posterior mean.
    - `params` also has the slope of each smooth whose `shape` is "linear".
    - `bse`, `cov_params`, `conf_int`, and the intervals of `predict`, `curve` and `plot` need no
      `refit`. They are a posterior mean ± a normal quantile times the posterior standard deviation.
      There are no `pvalues`.
    - `converged` says whether the sampler settled.
    - `refit` gives an ordinary unpenalised fit of the selected terms alone.
    - `lam`, `step`, `ebic`, `path`, `norms`, `at`, `plot_path`, `plot_criterion` and
      `sparsistency` belong to a path, and are refused.
    """

    __module__ = "pyspam"

    lam = _refused("lam")
    step = _refused("step")
    ebic = _refused("ebic")
    path = _refused("path")
    norms = _refused("norms")
    at = _refused("at()")
    plot_path = _refused("plot_path()")
    plot_criterion = _refused("plot_criterion()")
    sparsistency = _refused("sparsistency()")

    @property
    def pvalues(self) -> NoReturn:
        """Refused: a posterior has no p-values."""
        raise NoSuchAttribute(
            "An adaptive fit has no pvalues. See conf_int() and the inclusion in terms, or refit()."
        )

    def __repr__(self) -> str:
        counts = f"{len(self.selected)} of {len(self._fitted.spec.terms)} terms"
        return f"<AdaptiveResults: {self.family}, {counts}, df={self.df:.4g}>"
