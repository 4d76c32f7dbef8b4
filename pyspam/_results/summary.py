"""The printed summary."""

import textwrap
from html import escape

import numpy as np

from pyspam._options import require_count
from pyspam._results.checks import concerns
from pyspam._results.fitted import Fitted
from pyspam._results.tables import coefficients, term_table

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
        The column `coefficient`: see `SpamResults.params`.
    notes : list of str
        What was done to the data, and any reason to doubt the fit.
    """

    __module__ = "pyspam"

    def __init__(self, fitted: Fitted, step: int, how: str, max_rows: int | None) -> None:
        if max_rows is not None:
            require_count("max_rows", max_rows, 10**9)
        path, family, rows = fitted.path, fitted.settings.family, fitted.rows
        at = {name: column[step] for name, column in path.table.items()}
        every = term_table(fitted, step)
        self.terms = every[every["norm"] > 0].sort_values("norm", ascending=False, kind="stable")
        self.coefficients = coefficients(fitted, step).to_frame()
        self.notes = concerns(fitted, step) + _notes(fitted, step, how)
        self._max_rows, self._total = max_rows, len(every)
        formula = _plain(fitted.spec.formula)
        self._header = [
            ["Formula", formula if len(formula) <= 130 else f"{formula[:126]} ..."],
            ["Family", f"{family.name}, {family.link_name} link"],
            [
                "Rows",
                f"{np.count_nonzero(rows.sample.weights):,} used, {(~rows.kept).sum():,} dropped",
            ],
            ["λ", f"{at['lam']:.4g} ({how}; step {step} of 0 to {len(path.intercept) - 1})"],
        ]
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
        has_coefficients = len(self.coefficients) > 1
        terms: _Grid = [["term", "smoother", "shape", "df", "norm"]]
        for label, row in self.terms[: self._max_rows].iterrows():
            cells = (
                _short(row["smoother"], 10),
                row["shape"],
                f"{row['df']:.3g}",
                f"{row['norm']:#.4g}",
            )
            terms.append([_short(label), *cells])
        title = f"Selected terms: {len(self.terms):,} of {self._total:,}"
        tables = [
            (
                title,
                terms if len(self.terms) else [],
                _more(len(self.terms) - len(terms) + 1, "terms"),
            )
        ]
        if has_coefficients:
            shown = self.coefficients["coefficient"][: self._max_rows]
            values = [[_short(name), f"{value:#.5g}"] for name, value in shown.items()]
            title = "Coefficients, in the data's units (each level against its factor's first)"
            left_out = _more(len(self.coefficients) - len(values), "coefficients")
            tables.append((title, [["", "estimate"], *values], left_out))
        return tables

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


def _plain(text: object) -> str:
    return " ".join(str(text).split())


def _short(text: object, width: int = _LABEL) -> str:
    text = _plain(text)
    return text if len(text) <= width else f"{text[: width - 9]}...{text[-6:]}"


def _more(count: int, table: str) -> str:
    return f"  ... and {count:,} more in summary().{table}" if count else ""


def _align(grid: _Grid) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    numbers = len(widths) - (2 if len(widths) > 2 else 1)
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


def _some(names: list[str]) -> str:
    more = f" and {len(names) - 4:,} more" if len(names) > 4 else ""
    return ", ".join(_short(name) for name in names[:4]) + more


def _notes(fitted: Fitted, step: int, how: str) -> list[str]:
    path, spec, rows = fitted.path, fitted.spec, fitted.rows
    notes = []
    if rows.missing:
        counts = [f"{name} ({count:,})" for name, count in rows.missing.items()]
        notes.append(f"Rows were dropped for missing values in {_some(counts)}.")
    if unweighted := np.count_nonzero(rows.sample.weights == 0):
        notes.append(f"Rows with zero weight were not fitted: {unweighted:,}.")
    if spec.classes and spec.classes != (0, 1):
        notes.append(f"The model is of the probability of {spec.classes[1]!r}.")
    if constant := [spec.terms[k].label for k in np.flatnonzero(path.term_df == 0)]:
        notes.append(f"Constant, and so never selected: {_some(constant)}.")
    asked = [term.options.get("df", 0) for term in spec.terms]
    if fewer := [
        spec.terms[k].label for k in fitted.active(step) if path.term_df[k] < asked[k] - 0.5
    ]:
        notes.append(f"Too few distinct values for the df asked: {_some(fewer)}.")
    if np.ptp(rows.sample.y) == 0:
        notes.append("The response is constant.")
    elif (
        how.startswith("least")
        and step == len(path.intercept) - 1
        and not fitted.settings.is_default
    ):
        notes.append("The criterion is least at the end of the path; a smaller λ may fit better.")
    return notes
