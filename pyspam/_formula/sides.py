"""A formula, given as text or as a `formulaic.Formula`, and its two sides."""

from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.parser.types import Factor, Term

from pyspam._common.errors import SpamError
from pyspam._formula.syntax import as_call, quote, split, with_plain_signs

MOST_CHARACTERS = 2_000_000  # enough to name 100,000 terms one by one


def formula_text(formula: Any) -> str:
    """Return the formula as text. A `formulaic.Formula` is written out term by term."""
    if isinstance(formula, Formula):
        formula = _written_out(formula)
    if not isinstance(formula, str):
        raise SpamError(
            "The formula must be text such as 'y ~ s(x)', or a formulaic.Formula, not "
            f"{type(formula).__name__}."
        )
    if len(formula) > MOST_CHARACTERS:
        raise SpamError(f"The formula is over {MOST_CHARACTERS:,} characters long. Use s(.).")
    return formula


def split_sides(text: str, needs_response: bool = True) -> tuple[str, str]:
    """Return the response, which is "" if there is none, and the right-hand side."""
    *left, right = (piece.text for piece in split(with_plain_signs(text), "~"))
    response = left[0] if left else ""
    if len(left) > 1 or (needs_response and not response):
        raise SpamError("The formula needs a response, one ~ and terms, as in 'y ~ s(x) + z'.")
    return response, right


def _written_out(formula: Any) -> str:
    if isinstance(formula, SimpleFormula):
        return _right_side(formula)
    left = getattr(formula, "lhs", None)
    right = getattr(formula, "rhs", None)
    if not (isinstance(left, SimpleFormula) and isinstance(right, SimpleFormula)):
        raise SpamError("The Formula has several parts. Give one response, one ~ and no |.")
    if len(left) != 1 or len(left[0].factors) != 1:
        raise SpamError("The Formula must have one response. Put arithmetic in I().")
    return f"{_term(left[0])} ~ {_right_side(right)}"


def _right_side(formula: SimpleFormula) -> str:
    terms = [_term(term) for term in formula]
    if "1" not in terms:
        return " + ".join(["0", *terms])
    terms.remove("1")
    return " + ".join(terms) or "1"


def _term(term: Term) -> str:
    return ":".join(map(_factor, term.factors))


def _factor(factor: Factor) -> str:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return quote(factor.expr)
    if factor.eval_method is Factor.EvalMethod.LITERAL or as_call(factor.expr).function:
        return factor.expr
    return "{" + factor.expr + "}"
