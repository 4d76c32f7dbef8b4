"""A summary's parts as LaTeX that needs no package."""

import re
import unicodedata

from pyspam._common.text import one_line
from pyspam._results.rendering import Entry, Page, Table

# A symbol of several characters comes before its parts.
_ESCAPES = {
    "σ̂²": r"$\hat\sigma^2$",
    "χ²": r"$\chi^2$",
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    # In LaTeX's default font these would print as other characters.
    **{character: f"${character}$" for character in "<>|"},
    '"': r'\texttt{"}',
    "`": r"\textasciigrave{}",
    # After the end of a row these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "--": "-{}-",
    "²": "$^2$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "−": "$-$",
    "×": r"$\times$",
    "√": r"$\surd$",
    "±": r"$\pm$",
    **{
        letter: rf"$\{unicodedata.name(letter).split()[-1].lower()}$"
        for letter in "αβγδεζηθικμνξπρστυφχψω"
    },
    "λ": r"$\lambda$",  # Unicode's name for it is "lamda"
    "Λ": r"$\Lambda$",
    **{
        letter: rf"$\{unicodedata.name(letter).split()[-1].capitalize()}$" for letter in "ΓΔΘΞΠΣΦΨΩ"
    },
}
_SPECIAL = re.compile("|".join(map(re.escape, _ESCAPES)))
_LEADING_MINUS = re.compile(r"^-(?=\d)")


def as_latex(page: Page) -> str:
    """Return the page as paragraphs, each a title with its table or a note."""
    header = [_row([name, value]) for name, value in page.header]
    figures = [_row(_side_by_side(entries)) for entries in zip(*page.figures, strict=True)]
    parts = [
        _titled(page.title, _tabular(r"lp{0.75\linewidth}", header)),
        _tabular("lr" * len(page.figures), figures),
        *map(_table, page.tables),
        *map(_escaped, page.notes),
    ]
    return "\n\n\\medskip\n".join(f"\\noindent {part}" for part in parts) + "\n"


def _escaped(text: str) -> str:
    signed = _LEADING_MINUS.sub("−", one_line(text))
    return _SPECIAL.sub(lambda found: _ESCAPES[found[0]], signed)


def _side_by_side(entries: tuple[Entry, ...]) -> list[str]:
    return [text for entry in entries for text in entry]


def _row(cells: list[str]) -> str:
    return " & ".join(map(_escaped, cells)) + r" \\"


def _tabular(alignments: str, rows: list[str]) -> str:
    return "\n".join([rf"\begin{{tabular}}{{{alignments}}}", *rows, r"\end{tabular}"])


def _titled(title: str, body: str) -> str:
    return f"\\textbf{{{_escaped(title)}}}\\par\\nopagebreak\n\\noindent {body}"


def _table(table: Table) -> str:
    if not table.columns:
        return _titled(table.title, "")
    headings = _row([column.heading for column in table.columns])
    cells = zip(*(column.values for column in table.columns), strict=True)
    rows = [r"\hline", headings, r"\hline", *(_row(list(each)) for each in cells), r"\hline"]
    alignments = "".join("r" if column.is_numeric else "l" for column in table.columns)
    body = _tabular(alignments, rows)
    if table.footer:
        body += f"\\par\n\\noindent {_escaped(table.footer)}"
    return _titled(table.title, body)
