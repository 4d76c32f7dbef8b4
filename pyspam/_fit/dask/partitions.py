"""Passes over a Dask frame: a task a partition, and a tree of tasks that merge their answers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import pandas as pd

from pyspam._common.terms import Sample
from pyspam._formula import Spec
from pyspam._formula.frame import Table

_FAN_IN = 8  # answers merged by one task, all of which its worker must hold


class Partitions:
    """Some columns of a frame, read anew in each pass. No task keeps state, so any may be rerun."""

    def __init__(self, frame: Any, columns: set[str], n_threads: int | None) -> None:
        used = [name for name in frame.columns if str(name) in columns]
        self._parts = frame[used].to_delayed()
        self._options = {"num_workers": n_threads} if n_threads else {}

    def reduce(self, task: Callable[..., Any], merge: Callable[[list[Any]], Any]) -> Any:
        """Return the merged answers of `task(partition, its number)`. None is no answer."""
        shared = dask.delayed(_Shared(task), traverse=False)  # sent to each worker once
        answers = [dask.delayed(_ask)(shared, part, k) for k, part in enumerate(self._parts)]
        while len(answers) > 1:
            groups = (answers[k : k + _FAN_IN] for k in range(0, len(answers), _FAN_IN))
            answers = [dask.delayed(_merge)(_Shared(merge), *group) for group in groups]
        return dask.compute(*answers, **self._options)[0]

    def sum(
        self, spec: Spec, unseen: str, task: Callable[[Sample], dict[str, Any]]
    ) -> dict[str, Any]:
        """Return the sums, key by key, of `task` on each partition's rows. Lists are joined.

        The result is empty if no row is complete and has a positive weight.
        """
        return self.reduce(partial(_on_rows, spec, unseen, task), _add) or {}


def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Return parts as one frame, in which a column is categorical if it is so in any of them."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    stack = pd.concat(frames, ignore_index=True)
    names = {name for frame in frames for name in frame.select_dtypes("category")}
    return stack.astype(dict.fromkeys(names, "category"))


class _Shared:
    """Hides a function from Dask, which would look through its arguments for tasks."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


def _ask(task: _Shared, part: pd.DataFrame, number: int) -> Any:
    return task.function(part, number) if len(part) else None


def _merge(merge: _Shared, *answers: Any) -> Any:
    given = [answer for answer in answers if answer is not None]
    return merge.function(given) if given else None


def _on_rows(
    spec: Spec, unseen: str, task: Callable[[Sample], Any], part: pd.DataFrame, _: int
) -> Any:
    sample = spec.gather(Table(part), None, None, unseen)[0].sample.weighted()
    return task(sample) if len(sample.y) else None


def _add(answers: list[dict[str, Any]]) -> dict[str, Any]:
    first, *others = answers
    return {key: sum((other[key] for other in others), value) for key, value in first.items()}
