"""A summary's parts, laid out as text or as HTML. Nothing here knows what a model is."""

import textwrap
import unicodedata
from html import escape
from typing import NamedTuple

from pyspam._common.text import shortened
from pyspam._results.encoding import printable

_LINE_WIDTH = 78
_HEADER_NAME_WIDTH = 9
# For each column of figures, the least width of a name and the width of a value.
_FIGURE_WIDTHS = ((0, 14), (3, 14), (18, 0))


class Entry(NamedTuple):
    """A name and its value, as text."""

    name: str
    value: str


class Column(NamedTuple):
    """A column of a table. Numbers are aligned on the right, and longer text is cut to `width`."""

    heading: str
    values: list[str]
    is_numeric: bool
    width: int | None = None


class Table(NamedTuple):
    """A table whose first column labels the rows. `footer` says what was left out, if anything."""

    title: str
    columns: list[Column]
    footer: str


class Page(NamedTuple):
    """All that a summary shows. `figures` holds three columns of equal length."""

    title: str
    header: list[Entry]
    figures: list[list[Entry]]
    tables: list[Table]
    notes: list[str]


def as_text(page: Page) -> str:
    """Return the page as aligned text that standard output can encode."""
    rule = "=" * _LINE_WIDTH
    lines = [page.title, rule]
    for name, value in page.header:
        lines += _wrapped(printable(f"{name}:").ljust(_HEADER_NAME_WIDTH), value)
    lines.append("")
    lines += _figure_lines(page.figures)
    for table in page.tables:
        lines.append("")
        lines += _table_lines(table)
    lines.append(rule)
    for note in page.notes:
        lines += _wrapped("* ", note)
    return "\n".join(lines)


def _wrapped(prefix: str, text: str) -> list[str]:
    indent = " " * len(prefix)
    return textwrap.wrap(
        printable(text), _LINE_WIDTH, initial_indent=prefix, subsequent_indent=indent
    )


def _figure_lines(figures: list[list[Entry]]) -> list[str]:
    columns = [
        _figure_column(entries, *widths)
        for entries, widths in zip(figures, _FIGURE_WIDTHS, strict=True)
    ]
    return ["".join(row) for row in zip(*columns, strict=True)]


def _figure_column(entries: list[Entry], least_name_width: int, value_width: int) -> list[str]:
    """Return each `name = value`, with the equals signs above one another."""
    names = [printable(entry.name) for entry in entries]
    name_width = max(least_name_width, *map(_shown_width, names))
    lines = []
    for name, entry in zip(names, entries, strict=True):
        padding = " " * (name_width - _shown_width(name))
        lines.append(f"{padding}{name} = {entry.value.ljust(value_width)}")
    return lines


def _shown_width(text: str) -> int:
    """Count the characters that take up space, which the hat of σ̂ does not."""
    return sum(not unicodedata.combining(character) for character in text)


def _table_lines(table: Table) -> list[str]:
    columns = [_aligned(column) for column in table.columns]
    lines = [printable(table.title)]
    lines += ["  " + "  ".join(row) for row in zip(*columns, strict=True)]
    if table.footer:
        lines += _wrapped("  ", table.footer)
    return lines


def _aligned(column: Column) -> list[str]:
    texts = [_cut(printable(text), column) for text in (column.heading, *column.values)]
    width = max(map(len, texts))
    justify = str.rjust if column.is_numeric else str.ljust
    return [justify(text, width) for text in texts]


def _cut(text: str, column: Column) -> str:
    return text if column.width is None else shortened(text, column.width)


def as_html(page: Page) -> str:
    """Return the page for a notebook."""
    entries = page.header + [entry for column in page.figures for entry in column]
    parts = [_html_table(page.title, [_html_row(name, [value]) for name, value in entries])]
    for table in page.tables:
        parts.append(_html_table(table.title, _html_rows(table)))
        if table.footer:
            parts.append(f"<p>{escape(table.footer)}</p>")
    parts += [f"<p>{escape(note)}</p>" for note in page.notes]
    # The classes keep MathJax away from dollar signs in names.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_rows(table: Table) -> list[str]:
    if not table.columns:
        return []
    corner, *headings = (column.heading for column in table.columns)
    rows = [_html_row(corner, headings, tag="th")]
    columns = [[_cut(text, column) for text in column.values] for column in table.columns]
    for label, *values in zip(*columns, strict=True):
        rows.append(_html_row(label, values))
    return rows


def _html_row(label: str, values: list[str], tag: str = "td") -> str:
    rest = "".join(f"<{tag}>{escape(value)}</{tag}>" for value in values)
    return f"<tr><th>{escape(label)}</th>{rest}</tr>"


def _html_table(title: str, rows: list[str]) -> str:
    return f"<p><b>{escape(title)}</b></p><table>{''.join(rows)}</table>"
