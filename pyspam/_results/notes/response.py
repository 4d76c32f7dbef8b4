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
    if not classes or classes == (0, 1):
        return []
    return [f"The model is of the probability of {classes[1]!r}."]


def overdispersion(fit: FitAtStep) -> list[str]:
    """Note a dispersion φ, the least D / (n − df) on the path, far above the family's 1.

    Dividing the weights by φ divides the deviance by φ and multiplies the covariance by φ, at the
    same estimates. That is the quasi-likelihood fit.
    """
    table = fit.path.table
    residual_df = fit.fitted.training.nobs - table["df"]
    is_usable = residual_df >= _LEAST_RESIDUAL_DF
    if fit.family.has_dispersion or not is_usable.any():
        return []
    dispersion = (table["deviance"][is_usable] / residual_df[is_usable]).min()
    if dispersion <= _MOST_DISPERSION:
        return []
    shown = f"{dispersion:.3g}"
    if fit.fitted.spec.has_weights:
        cure = f"divide the weights by {shown}"
    else:
        cure = f"give every row the weight 1/{shown} in weights="
    return [
        f"The deviance is {shown} times its degrees of freedom, where the family assumes about 1. "
        "Criteria then keep too many terms, and p-values and intervals are too small. To allow "
        f"for it as quasi-likelihood does, {cure} and fit again."
    ]
