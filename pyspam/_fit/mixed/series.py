"""Noise that is autoregressive along a time: rows k steps apart correlate at ρᵏ."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints

# Times lie on a grid if every gap is so near a whole number of steps, as months of 28 to 31 days
# are, and if at least this share of the gaps are one step. A longer gap adds up the step's error.
_STEP_TOLERANCE = 0.1
_GAP_TOLERANCE = 0.25
_LEAST_SINGLE_STEPS = 0.05

_NOTHING_BESIDE = np.empty(0)


class Precision(NamedTuple):
    """A symmetric matrix Q. Unless it is empty, `beside[i]` joins row i to the row before."""

    diagonal: Floats
    beside: Floats = _NOTHING_BESIDE

    def times(self, values: Floats) -> Floats:
        """Return Q times a vector, or times each row of a matrix."""
        image = self.diagonal * values
        if len(self.beside):
            image[..., 1:] += self.beside[1:] * values[..., :-1]
            image[..., :-1] += self.beside[1:] * values[..., 1:]
        return image

    def among(self, rows: slice) -> "Precision":
        """Return the part of Q that joins these rows."""
        return Precision(self.diagonal[rows], self.beside[rows])


def series_order(time: Floats, by: np.ndarray) -> Ints:
    """Return the rows by series, and within it by time. `by` is (factors, rows)."""
    return np.lexsort((time, *by))


def gaps_of(time: Floats, by: np.ndarray) -> Floats:
    """Return each sorted row's time since the row before, which is infinite at a series' start."""
    gaps = np.diff(time, prepend=-np.inf)
    gaps[1:][np.diff(by).any(axis=0)] = np.inf
    return gaps


@dataclass(frozen=True, eq=False)
class Series:
    """Rows that are in `series_order`.

    Attributes
    ----------
    lags : (rows,)
        The `gaps_of` the rows, in steps.
    step : float
        That of the grid of times, or if there is none the median gap.
    is_on_grid : bool
        Whether the lags are whole, so that ρ may be negative.
    """

    lags: Floats
    step: float
    is_on_grid: bool

    @classmethod
    def of(cls, gaps: Floats) -> "Series":
        """Return the series with these gaps, of which some are finite and none is zero."""
        finite = gaps[np.isfinite(gaps)]
        is_single = finite < 1.5 * finite.min()
        step = float(finite[is_single].mean())
        whole = np.round(finite / step)
        is_near = np.abs(finite / step - whole) <= np.minimum(
            _STEP_TOLERANCE * whole, _GAP_TOLERANCE
        )
        if is_near.all() and is_single.mean() >= _LEAST_SINGLE_STEPS:
            return cls(np.round(gaps / step), step, is_on_grid=True)
        step = float(np.median(finite))
        return cls(gaps / step, step, is_on_grid=False)

    def autocorrelation(self, parameter: float) -> float:
        """Return ρ, which runs from −1 to 1 on a grid, and otherwise from 0."""
        rho = float(np.tanh(parameter))
        return rho if self.is_on_grid else 0.5 + 0.5 * rho

    def links(self, rho: float) -> Floats:
        """Return each row's correlation with the row before."""
        lags, which = self._distinct_lags
        return np.power(rho, lags)[which]

    def innovations(self, rho: float, residuals: Floats) -> Floats:
        """Return what the row before leaves of each residual, scaled up to its variance."""
        links = self.links(rho)
        return (residuals - links * np.roll(residuals, 1)) / np.sqrt(1.0 - links**2)

    def precision(self, rho: float, weights: Floats) -> tuple[Precision, float]:
        """Return √W·R⁻¹·√W and log det R, for the rows' correlation matrix R."""
        links = self.links(rho)
        inverse = 1.0 / (1.0 - links**2)
        diagonal = inverse.copy()
        diagonal[:-1] += inverse[1:] - 1.0
        beside = -links * inverse * np.sqrt(weights * np.roll(weights, 1))
        return Precision(weights * diagonal, beside), -float(np.log(inverse).sum())

    @cached_property
    def _distinct_lags(self) -> tuple[Floats, Ints]:
        return np.unique(self.lags, return_inverse=True)
