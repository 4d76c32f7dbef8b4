"""What a user must be told about a fit before trusting it: which checks run, and when.

A check is a function that returns its sentences, and usually none. To add one, write it in the
package `notes`, add it to a list below, and describe it in docs/notes.md.
"""

from collections.abc import Callable, Sequence

from pyspam._common.errors import warn
from pyspam._results.model import Choice, FittedModel
from pyspam._results.notes import (
    convergence,
    gaps,
    identification,
    infinite,
    response,
    selection,
    smooths,
    stiffness,
    unequal_df,
)
from pyspam._results.notes.fit_at_step import FitAtStep

Check = Callable[[FitAtStep], list[str]]

# These two lists are warned of as well as noted. Every fit runs them, so they must be cheap.
_PATH_WARNINGS: list[Check] = [
    infinite.separated_classes,
    convergence.unconverged_steps,
]
_ROW_WARNINGS: list[Check] = [
    response.warnings_on_the_frame,
    infinite.levels_without_events,
]

# The others run only for a summary.
_ROW_NOTES: list[Check] = [
    identification.nearly_collinear_terms,
    infinite.vanishing_means,
    stiffness.stiff_curves,
    gaps.swings_across_gaps,
    unequal_df.terms_held_back,
    unequal_df.terms_selected_for_their_df,
]
_PATH_NOTES: list[Check] = [
    response.modelled_class,
    smooths.constant_terms,
    smooths.too_few_values,
    smooths.tied_knots,
    smooths.far_outliers,
    identification.untested_terms,
    identification.aliased_cells,
    response.overdispersion,
]
_CHOICE_NOTES: list[Callable[[FittedModel, Choice], list[str]]] = [
    selection.empty_model,
    selection.overruled_criterion,
    selection.least_at_the_end,
]


def warn_about(fitted: FittedModel, step: int) -> None:
    """Issue one warning that holds every reason why the fit is probably useless."""
    checks = _PATH_WARNINGS if fitted.rows is None else _ROW_WARNINGS + _PATH_WARNINGS
    sentences = _run(checks, fitted, step)
    if sentences:
        warn(" ".join(sentences))


def row_notes(fitted: FittedModel, step: int) -> list[str]:
    """Return the sentences that need the training rows, or without rows those that were saved."""
    if fitted.rows is None:
        return list(fitted.saved_notes.get(step, ()))
    return _run(_ROW_WARNINGS + _ROW_NOTES, fitted, step)


def all_notes(fitted: FittedModel, choice: Choice) -> list[str]:
    """Return the notes of the summary."""
    notes = [
        *_run(_PATH_WARNINGS, fitted, choice.step),
        *fitted.training.notes,
        *row_notes(fitted, choice.step),
        *_run(_PATH_NOTES, fitted, choice.step),
    ]
    for check in _CHOICE_NOTES:
        notes += check(fitted, choice)
    return notes


def _run(checks: Sequence[Check], fitted: FittedModel, step: int) -> list[str]:
    fit = FitAtStep(fitted, step)
    return [sentence for check in checks for sentence in check(fit)]
