"""How the data was read."""

from pyspam._results.notes.fit_at_step import FitAtStep


def warnings_on_the_frame(fit: FitAtStep) -> list[str]:
    """Repeat what the formula stage found wrong with the rows."""
    return fit.rows.warnings


def modelled_class(fit: FitAtStep) -> list[str]:
    """Say which of two labels counts as a success."""
    classes = fit.fitted.spec.classes
    if not classes or classes == (0, 1) or fit.family.n_curves > 1:
        return []
    return [f"The model is of the probability of {classes[1]!r}."]
