"""The options of each term in standard form, and the limits on its size."""

from collections.abc import Sequence
from math import prod
from typing import Any

from pyspam._common.errors import SpamError
from pyspam._common.terms import Term
from pyspam._design.smoothers import check_options, is_projection
from pyspam._design.smoothers.basis import Options, default_df

MOST_COLUMNS = 1000  # of one interaction
MOST_CELLS = 1_000_000_000  # rows times columns of all interactions, which are stored whole


def check_terms(terms: Sequence[Term], n_levels: Sequence[int], n: int, held: int) -> list[Term]:
    """Return the terms with checked options, for n rows of which `held` are in memory."""
    shared: dict[int, Options] = {}
    checked, cells = [], 0
    for term in terms:
        label, kind, variables, options = term
        try:
            if kind == "smooth":
                key = id(options)
                options = shared.get(key) or shared.setdefault(key, check_options(options, n))
            elif len(variables) > 1:
                options, columns = _check_interaction(term, [n_levels[k] for k in variables], n)
                if (cells := cells + held * columns) > MOST_CELLS:
                    raise SpamError(
                        f"Rows times columns of the interactions pass {MOST_CELLS:,}. Use fewer "
                        "interactions, or lower their df."
                    )
        except SpamError as error:
            raise SpamError(f"In {label}: {error}") from error
        checked.append(Term(label, kind, variables, options))
    return checked


def _check_interaction(term: Term, n_levels: list[int], n: int) -> tuple[Options, int]:
    options, sizes = term.options, [count or 1 for count in n_levels]
    if term.kind == "varying":
        options = _check_margin(options, default_df(n))
        sizes[0] = options["df"] + (not n_levels[1])
    elif term.kind == "tensor":
        # As in mgcv, two margins have 4 df each. More margins have fewer.
        df = min(default_df(n), 6 - len(sizes))
        margins = tuple(_check_margin(_pick(options, k, len(sizes)), df) for k in range(len(sizes)))
        options, sizes = {"margins": margins}, [margin["df"] for margin in margins]
    if prod(sizes) > MOST_COLUMNS:
        raise SpamError(
            f"It would have {prod(sizes):,} columns, and the limit is {MOST_COLUMNS:,}. Lower df, "
            "or merge levels."
        )
    return options, prod(sizes)


def _pick(options: Options, k: int, count: int) -> dict[str, Any]:
    """Return margin k's share of options, each of which is one value or a tuple of `count`."""
    for name, value in options.items():
        if isinstance(value, tuple) and len(value) != count:
            raise SpamError(f"{name}= must be one value, or one for each of {count} variables.")
    own = {name: v[k] if isinstance(v, tuple) else v for name, v in options.items()}
    return {name: value for name, value in own.items() if value is not None}


def _check_margin(written: Options, df: int) -> Options:
    options = check_options(written)
    if not is_projection(options):
        raise SpamError(
            f"An interaction takes bs='cr', 'cos', 'poly' or 'cc', not {options['bs']!r}."
        )
    if options.get("df") == "auto":
        raise SpamError("An interaction does not take df='auto'. Give a number.")
    return {"df": df, **options}
