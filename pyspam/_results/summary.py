"""The printed summary."""

import textwrap
from collections.abc import Callable
from html import escape
from typing import Any

import pandas as pd

from pyspam._common.text import one_line, shortened
from pyspam._common.validation import require_count
from pyspam._results.checks import notes
from pyspam._results.model import Choice, FittedModel
from pyspam._results.tables import coefficient_table, term_table

_WIDTH = 78
_LABEL = 36
_Grid = list[list[str]]


class Summary:
    """A description of a fit, as text (`str`, `repr`) or as HTML in a notebook.

    Attributes
    ----------
    terms : DataFrame
        The selected terms, largest first, with `smoother`, `df`, `norm`, `shape` and `enters`.
    coefficients : DataFrame
        The column `coefficient`: see `SpamResults.params`. After a refit, `se` and `p_value` too.
    notes : list of str
        What was done to the data, and any reason to doubt the fit.
    """

    __module__ = "pyspam"

    def __init__(self, fitted: FittedModel, choice: Choice, max_rows: int | None) -> None:
        step, how = choice.step, choice.description
        if max_rows is not None:
            require_count("max_rows", max_rows, 10**9)
        path, family, facts = fitted.path, fitted.settings.family, fitted.training
        at = {name: column[step] for name, column in path.table.items()}
        every = term_table(fitted, step)
        self.terms = every[every["norm"] > 0].sort_values("norm", ascending=False, kind="stable")
        self.coefficients = coefficient_table(fitted, step)
        self.notes = notes(fitted, step, how)
        self._max_rows, self._total = max_rows, len(every)
        self._test = "F" if family.is_quadratic and fitted.settings.sigma2 is None else "χ²"
        formula = one_line(fitted.spec.formula)
        where = f"; step {step} of 0 to {len(path.norms) - 1}" * (not fitted.inference)
        self._header = [
            ["Formula", formula if len(formula) <= 130 else f"{formula[:126]} ..."],
            ["Family", f"{family.name}, {family.link.name} link"],
            ["Rows", f"{facts.nobs:,} used, {facts.dropped:,} dropped"],
            ["λ", f"{at['lam']:.4g} ({how}{where}){', relaxed' * fitted.settings.relax}"],
        ]
        for name, title in {"cv": "CV", "holdout": "Holdout"}.items():
            if name in at:
                text = (
                    f"mean {'squared error' if family.is_quadratic else 'deviance'} {at[name]:.5g}"
                )
                if f"{name}_se" in at:
                    text += f" (s.e. {at[f'{name}_se']:.2g})"
                if f"{name}_misclass" in at:
                    text += f", {at[f'{name}_misclass']:.1%} misclassified"
                self._header.append([title, text])
        explained = 1 - at["deviance"] / path.null_deviance if path.null_deviance > 0 else 0.0
        self._figures = [
            ["df", f"{at['df']:.4g}", "Cp", f"{at['cp']:.5g}", "Deviance", f"{at['deviance']:.6g}"],
            [
                "σ̂²",
                f"{path.sigma2:.5g}",
                "GCV",
                f"{at['gcv']:.5g}",
                "Deviance explained",
                f"{explained:.1%}",
            ],
        ]

    def _tables(self) -> list[tuple[str, _Grid, str]]:
        """Return each table's title, cells, and a line on what was left out."""
        formats: dict[str, tuple[str, Callable[[Any], str]]] = {
            "smoother": ("smoother", lambda name: shortened(name, 10)),
            "shape": ("shape", str),
            "df": ("df", "{:.3g}".format),
            "norm": ("norm", "{:#.4g}".format),
            "coefficient": ("estimate", "{:#.5g}".format),
            "se": ("s.e.", "{:#.4g}".format),
            "statistic": (self._test, "{:.4g}".format),
            "p_value": ("p-value", lambda p: "<1e-16" if p < 1e-16 else f"{p:.3g}"),
        }

        def cells(corner: str, table: pd.DataFrame) -> _Grid:
            shown = table.iloc[: self._max_rows]
            width = _LABEL
            if "statistic" in table:  # make room for the tests
                shown, width = shown.drop(columns="smoother"), _LABEL - 6
            columns = [[corner, *(shortened(label, width) for label in shown.index)]]
            for name, (heading, text) in formats.items():
                if name in shown:
                    columns.append(
                        [heading, *("-" if pd.isna(v) else text(v) for v in shown[name])]
                    )
            return [list(row) for row in zip(*columns, strict=True)] if len(table) else []

        title = f"Selected terms: {len(self.terms):,} of {self._total:,}"
        tables = [(title, cells("term", self.terms), self._more("terms"))]
        if len(self.coefficients) > 1:
            title = "Coefficients, in the data's units (each level against its factor's first)"
            tables.append((title, cells("", self.coefficients), self._more("coefficients")))
        return tables

    def _more(self, table: str) -> str:
        count = len(getattr(self, table).iloc[self._max_rows :]) if self._max_rows else 0
        return f"  ... and {count:,} more in summary().{table}" if count else ""

    def __repr__(self) -> str:
        lines = ["Sparse additive model", "=" * _WIDTH]
        for name, value in self._header:
            lines += textwrap.wrap(
                value, _WIDTH, initial_indent=f"{name + ':':<9}", subsequent_indent=" " * 9
            )
        lines.append("")
        for a, first, b, second, c, third in self._figures:
            lines.append(f"{a} = {first:<14}{b:>3} = {second:<14}{c:>18} = {third}")
        for title, grid, left_out in self._tables():
            lines += ["", title, *_align(grid), *([left_out] if left_out else [])]
        lines.append("=" * _WIDTH)
        for note in self.notes:
            lines += textwrap.wrap(note, _WIDTH, initial_indent="* ", subsequent_indent="  ")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        figures = [row[k : k + 2] for k in (0, 2, 4) for row in self._figures]
        parts = [_html("Sparse additive model", self._header + figures, False)]
        for title, grid, left_out in self._tables():
            parts += [_html(title, grid, True), f"<p>{escape(left_out)}</p>" * bool(left_out)]
        parts += [f"<p>{escape(note)}</p>" for note in self.notes]
        # The classes keep MathJax away from dollar signs in names.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _align(grid: _Grid) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    numbers = grid[0].index("shape") + 1 if grid and "shape" in grid[0] else 1
    return [
        "".join(
            "  " + (cell.rjust if k >= numbers else cell.ljust)(widths[k])
            for k, cell in enumerate(row)
        )
        for row in grid
    ]


def _html(title: str, grid: _Grid, headed: bool) -> str:
    rows = []
    for r, row in enumerate(grid):
        tags = ["th" if k == 0 or (headed and r == 0) else "td" for k in range(len(row))]
        cells = (f"<{tag}>{escape(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True))
        rows.append(f"<tr>{''.join(cells)}</tr>")
    return f"<p><b>{escape(title)}</b></p><table>{''.join(rows)}</table>"
