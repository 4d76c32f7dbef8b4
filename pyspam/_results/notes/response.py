"""How the data was read, and whether the response suits its family."""

from pyspam._results.notes.fit_at_step import FitAtStep

_LEAST_RESIDUAL_DF = 30  # with fewer, the deviance says too little about the dispersion
# Sparse counts and binary responses reach about 1.4 without any overdispersion.
_MOST_DISPERSION = 2.0


def warnings_on_the_frame(fit: FitAtStep) -> list[str]:
    """Repeat what the formula stage found wrong with the rows."""
    return fit.rows.warnings


def modelled_class(fit: FitAtStep) -> list[str]:
    """Say which of two labels counts as a success."""
    classes = fit.fitted.spec.classes
    if not classes or classes == (0, 1) or fit.family.n_curves > 1:
        return []
    return [f"The model is of the probability of {classes[1]!r}."]


def overdispersion(fit: FitAtStep) -> list[str]:
    """Note a dispersion φ, the least D / (n − df) on the path, far above the family's 1."""
    table = fit.path.table
    residual_df = fit.fitted.training.nobs - table["df"]
    is_usable = residual_df >= _LEAST_RESIDUAL_DF
    if fit.family.if_overdispersed is None or not is_usable.any():
        return []
    dispersion = (table["deviance"][is_usable] / residual_df[is_usable]).min()
    if dispersion <= _MOST_DISPERSION:
        return []
    return [
        f"The deviance is {dispersion:.3g} times its degrees of freedom, where the family assumes "
        "about 1. Criteria then keep too many terms, and p-values and intervals are too small. To "
        f"allow for it, use {fit.family.if_overdispersed}."
    ]
