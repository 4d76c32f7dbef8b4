"""One term on one set of axes."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from pyspam._common.arrays import Floats
from pyspam._model.curves import factors_of
from pyspam._results.checks import is_stretched
from pyspam._results.labels import level_names
from pyspam._results.model import FittedModel
from pyspam._results.plots.canvas import GREY, INK, literal, thinned

_GRID = 200
_SURFACE = 60
_MOST_NAMES = 30  # levels that are named on an axis; a legend names a third as many


class Panel:
    """Draws term k at one step. `residuals` are the working residuals, if they are wanted."""

    def __init__(
        self, fitted: FittedModel, step: int, k: int, level: float, residuals: Floats | None
    ) -> None:
        self._fitted, self._term, self._residuals = fitted, fitted.spec.terms[k], residuals
        self._curve = fitted.curve(k, step)
        self._errors = fitted.inference.errors.curves[k] if fitted.inference else None
        self._inference = fitted.inference
        self._quantile = fitted.inference.quantile(level) if fitted.inference else 0.0
        self._variables = [fitted.spec.variables[v] for v in self._term.variables]
        self._numbers = [a for a, v in enumerate(self._variables) if v.levels is None]
        self._factors = [a for a, v in enumerate(self._variables) if v.levels is not None]
        seen = factors_of(self._curve.pieces[0].basis)
        self._present = [seen[a].present if a in seen else [0] for a in self._factors]
        self._x = None
        if rows := fitted.rows:
            used = np.flatnonzero(rows.sample.weights)
            self._rows = used[thinned(len(used))]
            self._x = rows.sample.x[np.ix_(self._term.variables, self._rows)]
        self._is_slope = self._term.kind == "varying" and not self._factors

    @property
    def is_on_link_scale(self) -> bool:
        """Whether the vertical axis is the linear predictor's, and so can be shared."""
        return len(self._numbers) < 2

    def draw(self, ax: Axes, rug: bool) -> None:
        """Draw the term as curves, points or a surface."""
        ax.set_ylabel(literal(self._term.label), size=7 if len(self._term.label) > 20 else None)
        if not self._numbers:
            self._points(ax)
        elif len(self._numbers) == 1 or self._is_slope:
            self._lines(ax, rug)
        else:
            self._surface(ax, rug)

    def _estimate(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the term's values, and the half-width of their interval."""
        values = self._curve.values(x)[:, 0]
        if self._errors is None or self._inference is None:
            return values, np.zeros(len(values))
        return values, self._quantile * self._inference.standard_errors(self._errors.values(x))

    def _grid(self, a: int, count: int) -> Floats:
        return np.linspace(*self._fitted.training.ranges[self._term.variables[a]], count)

    def _cells(self) -> tuple[Floats, list[str]]:
        """Return every combination of the factors' codes, as (factors, cells), and their names."""
        codes = list(product(*self._present))
        names = [level_names(self._variables[a]) for a in self._factors]
        cells = [":".join(map(list.__getitem__, names, cell)) for cell in codes]
        return np.array(codes, float).T, cells

    def _shown(self, a: int, values: Floats) -> Any:
        """Return a variable's values as numbers, or as the dates that they stand for."""
        variable = self._variables[a]
        if variable.measure.kind != "date":
            return values
        return variable.to_display(values).tz_localize(None).to_numpy()

    def _name_axis(self, axis: Any, a: int) -> None:
        variable = self._variables[a]
        axis.set_label_text(
            literal(variable.name) + " (days)" * (variable.measure.kind == "duration")
        )
        if variable.measure.kind == "date":
            locator = dates.AutoDateLocator(minticks=2, maxticks=5)
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        else:
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
            axis.axes.ticklabel_format(axis=axis.axis_name, scilimits=(-3, 4), useMathText=True)

    def _scatter(self, ax: Axes, positions: Any) -> None:
        if self._residuals is not None and self._x is not None and not self._is_slope:
            partial = self._curve.values(self._x)[:, 0] + self._residuals[self._rows]
            ax.scatter(positions, partial, s=5, c=GREY, alpha=0.5, linewidths=0, zorder=1)

    def _lines(self, ax: Axes, rug: bool) -> None:
        a, (codes, names) = self._numbers[0], self._cells()
        x = np.ones((len(self._variables), _GRID))
        x[a] = self._grid(a, _GRID)
        shown, lines = self._shown(a, x[a]), []
        for cell in range(len(names)):
            x[self._factors] = codes[:, cell, None]
            values, half = self._estimate(x)
            colour = f"C{cell}" if self._factors else INK
            lines += ax.plot(shown, values, color=colour, lw=1.6, zorder=3)
            if self._errors:
                ax.fill_between(shown, values - half, values + half, color=colour, alpha=0.2, lw=0)
        if self._factors and len(names) <= _MOST_NAMES // 3:
            ax.legend(lines, [literal(name, 16) for name in names], frameon=False, fontsize=7)
        if self._is_slope:
            ax.set_ylabel(literal(f"slope of {self._variables[1].name}"))
        elif self._curve.pieces[0].basis.sees_missing:
            missing = self._estimate(np.full((len(x), 1), np.nan))[0][0]
            ax.axhline(missing, color=GREY, ls="--", lw=1)
            where = ax.get_yaxis_transform()
            ax.text(1, missing, "missing", transform=where, ha="right", va="bottom", size=7)
        if self._x is not None:
            seen = self._shown(a, self._x[a])
            self._scatter(ax, seen)
            if rug:
                style: Any = {"color": "k", "alpha": 0.4, "markersize": 7, "markeredgewidth": 0.5}
                ax.plot(
                    seen,
                    np.zeros(len(seen)),
                    marker=2,
                    ls="",
                    transform=ax.get_xaxis_transform(),
                    **style,
                )
        self._name_axis(ax.xaxis, a)
        self._keep_to_the_rows(ax)

    def _keep_to_the_rows(self, ax: Axes) -> None:
        """Let a curve that swings across a gap in the data leave the panel, not set its scale."""
        if self._term.kind == "smooth" and is_stretched(self._curve):
            x = self._curve.pieces[-1].basis.breaks[None] if self._x is None else self._x
            values = self._curve.values(x)
            if np.ptp(ax.get_ylim()) > 5 * (height := np.ptp(values)) > 0.0:
                ax.set_ylim(values.min() - height, values.max() + height)

    def _points(self, ax: Axes) -> None:
        codes, names = self._cells()
        (values, half), places = self._estimate(codes), np.arange(len(names))
        size = 4 if len(names) <= _MOST_NAMES else 2
        ax.errorbar(places, values, half if self._errors else None, fmt="o", color=INK, ms=size)
        if self._x is not None:
            ranks = tuple(map(np.searchsorted, self._present, self._x))
            cells = np.ravel_multi_index(ranks, list(map(len, self._present)), mode="clip")
            self._scatter(ax, cells + np.random.default_rng(0).uniform(-0.2, 0.2, np.shape(cells)))
        every = -(-len(names) // _MOST_NAMES)
        ticks = [literal(name, 20) for name in names[::every]]
        slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor", "size": 7}
        style: Any = {"rotation": 90, "size": 5.5} if len(ticks) > 9 else slanted
        ax.set_xticks(
            places[::every], ticks, **style if len(ticks) * max(map(len, ticks)) > 22 else {}
        )
        ax.set_xlim(-0.6, len(names) - 0.4)
        ax.set_xlabel(literal(":".join(variable.name for variable in self._variables)))

    def _surface(self, ax: Axes, rug: bool) -> None:
        a, b = self._numbers[:2]
        across, up = self._grid(a, _SURFACE), self._grid(b, _SURFACE)
        x, fixed = np.empty((len(self._variables), _SURFACE**2)), []
        x[a], x[b] = (grid.ravel() for grid in np.meshgrid(across, up))
        for c, variable in enumerate(self._variables):
            if c not in (a, b):
                names = level_names(variable)
                x[c] = len(names) - 1 if names else self._grid(c, 5)[3]
                fixed.append(f"{variable.name} = {names[-1] if names else format(x[c, 0], '.3g')}")
        values = np.ma.array(self._curve.values(x)[:, 0].reshape(_SURFACE, _SURFACE))
        if self._x is not None:
            values[self._far_from_rows(across, up, self._x[[a, b]])] = np.ma.masked
        limit = float(np.abs(values).max()) or 1.0
        levels = ticker.MaxNLocator(12, symmetric=True).tick_values(-limit, limit)
        filled = ax.contourf(
            self._shown(a, across), self._shown(b, up), values, levels, cmap="RdBu_r"
        )
        ax.figure.colorbar(filled, ax=ax)
        if rug and self._x is not None:
            seen = self._shown(a, self._x[a]), self._shown(b, self._x[b])
            ax.plot(*seen, "k.", markersize=1, alpha=0.4)
        self._name_axis(ax.xaxis, a)
        self._name_axis(ax.yaxis, b)
        at = f"\nat {literal(', '.join(fixed))}" if fixed else ""
        ax.set_title(literal(self._term.label) + at, size=9)

    @staticmethod
    def _far_from_rows(across: Floats, up: Floats, x: Floats) -> np.ndarray:
        """Return where a surface is a tenth of the range from any row, and so says nothing."""
        from scipy.ndimage import distance_transform_edt

        x, empty = x[:, ~np.isnan(x).any(axis=0)], np.ones((_SURFACE, _SURFACE), bool)
        empty[np.searchsorted(up[:-1], x[1]), np.searchsorted(across[:-1], x[0])] = False
        return distance_transform_edt(empty) > 0.1 * _SURFACE
