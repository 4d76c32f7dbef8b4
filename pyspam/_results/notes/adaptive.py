"""What is particular to an adaptive fit."""

from pyspam._results.notes.fit_at_step import FitAtStep

_NOTED_SHARE = 0.0005  # a smaller one would be printed as 0.0%


def unsettled_sampler(fit: FitAtStep) -> list[str]:
    """Say that the chains still disagree on the fitted values."""
    if fit.path.table["converged"][0]:
        return []
    return [
        "The sampler has not settled, so the fit depends on the seed and its bands may be too "
        "narrow. Drop terms that nearly repeat others, or use spam()."
    ]


def undecided_terms(fit: FitAtStep) -> list[str]:
    """Name the terms whose inclusion depends on where a chain happened to go."""
    posterior = fit.fitted.posterior
    if posterior is None or not posterior.unsettled:
        return []
    return [
        f"The inclusion of {fit.labels(posterior.unsettled)} has not settled: terms that stand in "
        "for each other explain the same thing. Keep one of each such group in the formula."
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
