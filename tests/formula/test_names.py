"""Whose function a name calls."""

import math

import numpy as np
import pytest
from formulaic.transforms import TRANSFORMS
from numpy.testing import assert_allclose

from pyspam import SpamError
from pyspam._formula import advice, compiler
from tests.formula.helpers import labels, reload, run

ALWAYS_OURS = {"s", "ti", "C", "factor", "as.factor", "offset", "cbind", "I", "Q"}
# From the tables themselves, so that a name is tried as soon as it is added.
KNOWN = {*advice.TERM_FUNCTIONS, *advice._INSTEAD, *compiler._OUR_FUNCTIONS} - ALWAYS_OURS
NAMES = sorted(filter(str.isidentifier, KNOWN))


@pytest.mark.parametrize("name", NAMES)
def test_the_callers_function_wins_wherever_it_is_called(data, name):
    context = {name: lambda x: x**3}
    formula = f"{name}(y) ~ {name}(a) + s({name}(b)) + I(1 + {name}(t)) + {name}(a):g"
    spec, rows = run(formula, data, **context)
    expected = [data.a**3, data.b**3, 1 + data.t**3]
    assert_allclose(rows.sample.y, data.y**3)
    assert_allclose(rows.sample.x[:3], expected)
    assert_allclose(reload(spec, **context).encode(data, range(3)), expected)


@pytest.mark.parametrize(
    ("name", "function"),
    [("poly", np.poly1d([1, 0, 2])), ("strata", np.floor), ("cr", np.cbrt), ("cut", round)],
)
def test_what_the_caller_took_from_a_library_and_named_is_the_callers(data, name, function):
    _, rows = run(f"y ~ {name}(a)", data, **{name: function})
    assert_allclose(rows.sample.x[0], function(data.a))


def test_a_librarys_function_of_the_same_meaning_is_ours(data):
    context = {"poly": np.poly, "bs": TRANSFORMS["bs"], "log": math.log, "max": max}
    spec, _ = run("y ~ poly(a, 2) + bs(b, df=4) + log(t / max(t))", data, **context)
    assert [term.kind for term in spec.terms] == ["smooth", "smooth", "linear"]


IMPORTED = type("Surv", (), {"__module__": "sksurv.util"})


@pytest.mark.parametrize("surv", [IMPORTED, lambda time, event: time, "text"])
@pytest.mark.parametrize("strata", [["g"], "g", None])
def test_a_cox_formula_is_read_whatever_else_is_in_scope(data, surv, strata):
    spec, rows = run("Surv(t, a > 0) ~ b + strata(g)", data, family="cox", Surv=surv, strata=strata)
    assert_allclose(rows.sample.time, data.t)
    assert [variable.name for variable in spec.outcome.strata] == ["g"]


def test_an_imported_surv_does_not_hide_a_wrong_family():
    with pytest.raises(SpamError, match="needs family='cox'"):
        labels("Surv(t, a > 0) ~ b", Surv=IMPORTED)


def test_the_callers_strata_in_a_cox_formula_is_a_term_with_a_note():
    spec, rows = run("Surv(t, a > 0) ~ strata(b)", family="cox", strata=lambda x: x > 0)
    assert [term.label for term in spec.terms] == ["strata(b)"]
    assert "your own function strata" in rows.notes[0]
