"""A formula's meaning for one training frame, replayed on other frames."""

import copy
import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats, Mask
from pyspam._common.errors import SpamError
from pyspam._common.terms import UNSEEN, Sample, Term
from pyspam._common.text import listing
from pyspam._common.validation import require_choice
from pyspam._formula import storage
from pyspam._formula.frame import Table
from pyspam._formula.levels import codes_of, levels_of, require_few
from pyspam._formula.response import Outcome, read_weights
from pyspam._formula.rows import Rows, blame, compress, scan
from pyspam._formula.variable import Variable, encode


@dataclass(frozen=True)
class Spec:
    """The terms and how to compute their variables. It holds no rows.

    `variables[i]` is row i of `Sample.x`. `weights` is the name of the weights' column, if they
    had one, and `smoothers` holds the callable options by the text that the formula gave them.
    """

    formula: str
    terms: list[Term]
    variables: list[Variable]
    outcome: Outcome
    offsets: list[Variable]
    weights: str | None
    has_weights: bool
    na_action: str
    smoothers: Mapping[str, Callable[..., Any]]

    @property
    def response(self) -> str:
        """The response's name."""
        return self.outcome.name

    @property
    def classes(self) -> tuple[Any, ...] | None:
        """A binomial response's (failure, success) labels."""
        if not self.outcome.family.has_classes:
            return None
        return self.outcome.parts[0].levels or (0, 1)

    @property
    def columns(self) -> set[str]:
        """The columns that a fit reads."""
        variables = (*self.variables, *self.outcome.parts, *self.offsets)
        weights = [] if self.weights is None else [self.weights]
        return {*weights, *(column for variable in variables for column in variable.columns)}

    @property
    def n_levels(self) -> list[int]:
        """The number of levels of each variable, and 0 for a number."""
        return [len(variable.levels or ()) for variable in self.variables]

    def encode(self, frame: Any, needed: Iterable[int], *, unseen: str = "raise") -> Floats:
        """Return some variables at every row of a frame, as (needed, rows), NaN where missing."""
        table, variables = Table(frame), [self.variables[k] for k in needed]
        x, gaps = encode(variables, table)
        # A row that gets no prediction anyway is no reason to refuse the others.
        lacking = [] if self.na_action == "indicator" else gaps
        kept = scan((("", x[k]) for k in lacking), len(table))[0]
        self._settle_levels(variables, x, table, kept, unseen)
        return x

    def offset(self, frame: Any) -> Floats:
        """Return the sum of the offsets at each row."""
        return encode(self.offsets, Table(frame))[0].sum(axis=0)

    def with_levels_of(self, frame: Any, needed: Iterable[int]) -> "Spec":
        """Return a spec whose `needed` factors have the levels of this frame."""
        table, variables = Table(frame), list(self.variables)
        for k in needed:
            if (old := variables[k].levels) is not None:
                series = variables[k].series(table)
                found = levels_of(series, variables[k].name)
                codes = codes_of(pd.Series(found, dtype=object), variables[k].name, old)
                # Known levels keep their order, and new ones follow.
                levels = [found[j] for j in np.argsort(codes % (len(old) + 1), kind="stable")]
                gap = [None] * (self.na_action == "indicator" and series.hasnans)
                require_few(levels, variables[k].name)
                variables[k] = variables[k]._replace(levels=(*levels, *gap))
        return replace(self, variables=variables)

    def other_rows(self, frame: Any, weights: Any, needed: Iterable[int] | None, cure: str) -> Rows:
        """Read a frame as the training frame was read. Variables not `needed` are left zero.

        An unseen level is coded UNSEEN. `cure` says how to give weights, should they be lacking.
        """
        if self.has_weights and weights is self.weights is None:
            raise SpamError(
                f"The fit had an array of weights, and these rows have none. Use {cure}."
            )
        rows = self.gather(Table(frame), weights, needed, "average")[0]
        if not rows.sample.weights.any():
            lacking = f" Values are missing in {blame(rows.missing)}." if rows.missing else ""
            raise SpamError(f"No row is complete and has a positive weight.{lacking}")
        return rows

    def gather(
        self, table: Table, weights: Any, needed: Iterable[int] | None, unseen: str
    ) -> tuple[Rows, Mask]:
        """Return the rows, and which of the frame's have a response, a weight and an offset."""
        variables: list[Any] = self.variables
        if needed is not None:
            wanted = set(needed)
            variables = [v if k in wanted else None for k, v in enumerate(variables)]
        y, trials = self.outcome.values(table)
        prior = read_weights(self.weights if weights is None else weights, table)
        if trials is not None:
            prior = prior * trials
        offsets = encode(self.offsets, table)[0]
        x, gaps = encode(variables, table)

        essential = [(self.response, y), ("weights", prior)]
        essential += [
            (f"offset({v.name})", row) for v, row in zip(self.offsets, offsets, strict=True)
        ]
        usable, dropped = scan(essential, len(table))
        complete, lacking = scan(((variables[k].name, x[k]) for k in gaps), len(table))
        missing = dict(sorted((dropped | lacking).items(), key=lambda item: -item[1]))
        if missing and self.na_action == "raise":
            raise SpamError(
                f"Values are missing in {blame(missing)}. Fill them, or use na_action='drop' or "
                "'indicator'."
            )
        kept = usable if self.na_action == "indicator" else usable & complete
        self._settle_levels(variables, x, table, kept, unseen)

        notes = []
        if lacking and self.na_action == "indicator":
            names = listing(name for name in missing if name in lacking)
            notes.append(f"Missing values have an effect of their own in {names}.")
            missing = {name: count for name, count in missing.items() if name in dropped}
        index, offset = table.frame.index, offsets.sum(axis=0)
        if not kept.all():
            x, y, prior, offset = compress(x, kept), y[kept], prior[kept], offset[kept]
            index = index[kept]
            trials = None if trials is None else trials[kept]
        n_levels = np.array(self.n_levels, np.int64)
        has_missing = bool(lacking) and self.na_action == "indicator"
        return Rows(
            Sample(x, n_levels, y, prior, offset, has_missing, trials),
            index,
            kept,
            len(kept) - len(y),
            missing,
            notes,
        ), usable

    def _settle_levels(
        self, variables: list[Any], x: Floats, table: Table, kept: Mask, unseen: str
    ) -> None:
        """Refuse unseen levels in the kept rows, and give missing categories their code."""
        require_choice("unseen", unseen, ("raise", "average"))
        for k, variable in enumerate(variables):
            if variable is None or variable.levels is None:
                continue
            if unseen == "raise" and (new := x[k] == UNSEEN).any():
                if (new & kept).any():
                    value = variable.series(table)[new & kept].tolist()[0]
                    raise SpamError(
                        f"{variable.name} has the level {value!r}, which the fitted rows did not "
                        'have. Recode it, or use predict(..., unseen="average").'
                    )
                x[k, new] = np.nan
            if self.na_action == "indicator":
                has_level = bool(variable.levels) and variable.levels[-1] is None
                x[k, np.isnan(x[k])] = len(variable.levels) - 1 if has_level else UNSEEN

    def to_dict(self) -> dict[str, Any]:
        """Return the spec as data that JSON can hold. Functions are stored by name."""
        return storage.dump(**vars(self))

    @classmethod
    def from_dict(cls, d: Mapping[str, Any], context: Mapping[str, Any]) -> "Spec":
        """Rebuild a spec, with the functions that it names taken from `context`."""
        return cls(**storage.load(d, context))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Spec":
        return replace(self, **copy.deepcopy(vars(self), memo))

    def __getstate__(self) -> bytes:
        try:
            return pickle.dumps(vars(self))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            try:
                import cloudpickle
            except ImportError:
                raise SpamError(
                    f"The formula uses something that pickle cannot store ({error}). Define it at "
                    "the top of a module, or run pip install cloudpickle."
                ) from error
            return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))
