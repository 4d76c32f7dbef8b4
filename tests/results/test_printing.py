"""Printing where standard output is not UTF-8."""

import io
from contextlib import redirect_stdout

import pytest

from pyspam import screen_and_clean, spam
from tests.direct import simulate


def printed(thing, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n")
    with redirect_stdout(stream):
        print(thing, flush=True)
    return stream.buffer.getvalue().decode(encoding)


def foreign(family="gaussian"):
    names = {"x0": "größe", "x1": "Δt", "x2": "年齢", "x3": "身長"}
    return simulate(400, 4, family).rename(columns=names)


@pytest.mark.parametrize(
    ("encoding", "parts"),
    [
        ("utf-8", ["λ:  ", "σ̂² = 1", "χ²", "s(größe)", "s(Δt)", "s(年齢)"]),
        ("cp1252", ["lambda:", "sigma^2 = 1", "chi^2", "s(größe)", "s(Deltat)", r"\u5e74\u9f62"]),
        ("ascii", ["lambda:", "sigma^2 = 1", "chi^2", r"s(gro\xdfe)", "s(Deltat)"]),
    ],
)
def test_a_summary_spells_what_the_encoding_lacks(encoding, parts):
    refit = spam("y ~ s(.)", foreign("binomial"), family="binomial", lam=0.01).refit()
    text = printed(refit.summary(), encoding)
    for part in parts:
        assert part in text
    lines = text.splitlines()
    assert max(map(len, lines)) <= 78
    first = lines.index("Selected terms: 4 of 4") + 1
    assert len({len(line) for line in lines[first : first + 5]}) == 1


def test_the_figures_stay_aligned_in_ascii():
    lines = printed(spam("y ~ s(.)", foreign()).summary(), "ascii").splitlines()
    upper, lower = ([k for k, sign in enumerate(line) if sign == "="] for line in lines[7:9])
    assert len(upper) == 3
    assert upper == lower


def test_notes_are_spelt_in_text_but_not_in_html():
    summary = screen_and_clean("y ~ s(.)", foreign()).summary()
    text = " ".join(printed(summary, "ascii").split())
    assert "p <= " in text
    assert "alpha = 0.05" in text
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")):
        assert "α = 0.05" in summary._repr_html_()


def test_results_and_sparsistency_print_in_ascii():
    fit = spam("y ~ s(.)", foreign()).at(1)
    assert printed(fit, "ascii") == f"{fit!r}\n"
    table = printed(fit.sparsistency(), "ascii").splitlines()[2:]
    assert any(line.startswith(r"s(\u8eab\u9577)") for line in table)
    assert len({len(line) for line in table}) == 1


def test_latex_escapes_every_name_and_holds_the_printed_figures():
    data = simulate().rename(columns={"x0": r"5% & $_{\input}#", "x1": "[a]~b^c<"})
    refit = spam("y ~ s(.) - x2 + x2", data, lam=0).refit()
    latex = refit.summary().as_latex()
    assert r"s(5\% \& \$\_\{\textbackslash{}input\}\#) &" in latex
    assert r"s({[}a{]}$\sim$b\textasciicircum{}c$<$) &" in latex
    assert f"x2 & $-${-refit.params['x2']:#.5g} &" in latex
    assert latex.isascii()
    assert latex.count(r"\begin{tabular}") == latex.count(r"\end{tabular}") == 5
