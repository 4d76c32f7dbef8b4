"""Results on a Dask frame, of which each partition is treated as a frame in memory."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from pyspam._formula.frame import Table, is_dask
from pyspam._results.model import FittedModel

# It takes a model and `newdata`, for which None stands for the model's training rows.
RowFunction = Callable[[FittedModel, Any], Any]


def is_lazy(fitted: FittedModel, newdata: Any) -> bool:
    """Return whether the new rows, or else the training rows, are in a Dask frame."""
    return fitted.source is not None if newdata is None else is_dask(newdata)


def by_partition(function: RowFunction, fitted: FittedModel, newdata: Any) -> Any:
    """Return the lazy result of `function` on each partition of those rows."""
    from dask.dataframe.utils import make_meta

    portable = replace(fitted, rows=None, source=None, survey=None)  # the workers need no data
    frame = newdata
    on_partition = partial(function, portable)
    if newdata is None:
        frame = fitted.source
        on_partition = partial(_as_training_rows, function, portable)
    # The call on an empty frame gives the result's types, and refuses a missing column at once.
    meta = on_partition(make_meta(frame))
    return frame.map_partitions(on_partition, meta=meta, enforce_metadata=False)


def _as_training_rows(function: RowFunction, fitted: FittedModel, partition: pd.DataFrame) -> Any:
    rows = fitted.spec.gather(Table(partition), None, None, "raise")[0]
    return function(replace(fitted, rows=rows), None)
