"""The basis of a random term: the same few functions, with coefficients for each level."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.smoothers.basis import Basis

MOST_CELLS = 2**62  # that the factors of the groups could make, which must fit an integer


@dataclass(eq=False)
class ByLevel(Basis):
    """It reads a variable for each of its `margins`, and then the factors that make the groups.

    The raw coefficients are the *effects* of one level after another. A new level has none.

    Attributes
    ----------
    cells : (levels, group factors)
        The codes that make up each level, in rising order.
    has_intercept : bool
        Whether the first function is 1.
    margins, maps
        Margin k gives the functions with the raw coefficients `maps[k]`.
    """

    cells: Ints
    has_intercept: bool
    margins: list[Basis]
    maps: list[Floats]

    @property
    def n_effects(self) -> int:
        """The number of functions, and so of coefficients for each level."""
        return self.has_intercept + sum(each.shape[1] for each in self.maps)

    @property
    def n_raw(self) -> int:
        return len(self.cells) * self.n_effects

    @property
    def n_evaluated(self) -> int:
        return self.n_effects

    def functions(self, x: Floats, linear: bool = False) -> Floats:
        """Return (rows, effects): what multiplies a level's effects at each row."""
        columns = [np.ones((x.shape[1], int(self.has_intercept)))]
        for values, margin, own_map in zip(x, self.margins, self.maps, strict=False):
            columns.append(margin.evaluate(values[None], own_map, linear))
        return np.hstack(columns)

    def level_of(self, x: Floats) -> Ints:
        """Return each row's level, and −1 for a new one."""
        keys = self._keys(x[len(self.margins) :].astype(np.int64))
        levels = self._known_keys.searchsorted(keys).clip(max=len(self.cells) - 1)
        return np.where(self._known_keys[levels] == keys, levels, -1)

    def evaluate(self, x: Floats, coef: Floats, linear: bool = False) -> Floats:
        levels = self.level_of(x)
        functions = self.functions(x, linear) * (levels >= 0)[:, None]
        values = np.zeros((len(levels), coef.shape[1]))
        for a, function in enumerate(functions.T):
            values += function[:, None] * coef[levels * self.n_effects + a]
        return values

    @cached_property
    def _known_keys(self) -> Ints:
        return self._keys(self.cells.T)

    @cached_property
    def _spans(self) -> tuple[int, ...]:
        """Each factor's codes, with room for one that is too low and one that is too high."""
        return tuple((self.cells.max(axis=0) + 3).tolist())

    def _keys(self, codes: Ints) -> Ints:
        """Return a number for each column of (factors, rows), which rises as the cells do."""
        return np.asarray(np.ravel_multi_index(tuple(codes + 1), self._spans, mode="clip"))
