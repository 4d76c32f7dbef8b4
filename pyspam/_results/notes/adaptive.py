"""What is particular to an adaptive fit."""

from pyspam._results.notes.fit_at_step import FitAtStep

_MORE_DRAWS = 5
_NOTED_SHARE = 0.0005  # a smaller one would be printed as 0.0%


def unsettled_terms(fit: FitAtStep) -> list[str]:
    """Name the terms whose draws were still not good enough when the chains gave up."""
    posterior = fit.fitted.posterior
    if posterior is None or not posterior.unsettled:
        return []
    worst_first = sorted(posterior.unsettled, key=lambda k: posterior.ess[k])
    r_hat = posterior.r_hat[worst_first].max()
    ess = posterior.ess[worst_first].min()
    n_draws = len(posterior.uncertainty.versions.intercept)
    return [
        f"The sampler has not settled on {fit.labels(worst_first)}: R̂ is up to {r_hat:.2f}, and "
        f"the effective sample size down to {ess:.0f}. Their inclusions and intervals depend on "
        f"the seed. Raise n_draws, to {_MORE_DRAWS * n_draws} for a start."
    ]


def weak_terms(fit: FitAtStep) -> list[str]:
    """Say how much of the prediction comes from terms that are not selected."""
    posterior = fit.fitted.posterior
    count = len(fit.active) - len(fit.fitted.selected(fit.step))
    if posterior is None or not count:
        return []
    share = "under 0.1%" if posterior.weak_share < _NOTED_SHARE else f"{posterior.weak_share:.1%}"
    terms = "term also enters" if count == 1 else "terms also enter"
    return [
        f"{count:,} weaker {terms} the prediction, with {share} of its variance. refit() gives a "
        "model of the selected terms alone."
    ]
