"""Opening a saved model."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyspam._api.results import SpamResults
from pyspam._common.errors import SpamError
from pyspam._results import storage


def load(path: str | os.PathLike[str], context: Mapping[str, Any] | None = None) -> SpamResults:
    """Open a model that `SpamResults.save` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or Path
    context : mapping, optional
        Your own functions and smoothers that the formula names, by those names.

    Returns
    -------
    SpamResults
        The whole path, standing where it stood. It has no training rows, so `predict` and `refit`
        need data.

    Raises
    ------
    SpamError
        If the file is damaged or of a newer version, or a function is not in `context`.
    """
    if not isinstance(context, Mapping | None):
        raise SpamError(f"context must be a dict of names, not {type(context).__name__}.")
    try:
        fitted, choice = storage.load(path, context or {})
        results = SpamResults(fitted, choice)
        # Use every part once, so that damage shows now and not in some later call.
        results.summary()
        fitted.path.predictor.eta(np.zeros((len(fitted.spec.variables), 1)), True)
    except SpamError:
        raise
    except storage.DAMAGE as error:
        raise SpamError(f"{path} is damaged ({error!r}). Copy or save it again.") from error
    return results
