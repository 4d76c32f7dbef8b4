"""Random terms and `ar1`, as lme4 and mgcv write them."""

import numpy as np
import pytest

from pyspam import SpamError
from tests.formula.helpers import labels, reload, run


@pytest.fixture
def data(data):
    return data.assign(h=list("uv") * 15, id=np.arange(30) // 5)


def random_terms(right, data):
    """Return each as its effects and its groups."""
    spec, _ = run(f"y ~ {right}", data)
    assert reload(spec).terms == spec.terms
    found = []
    for term in (term for term in spec.terms if term.kind == "random"):
        names = [spec.variables[k].name for k in term.variables]
        first_group = len(names) - term.options["groups"]
        effects = ["1"] * term.options["intercept"] + names[:first_group]
        kind = "curve " * (term.options["bs"] == "fs")
        found.append(f"{kind}{' '.join(effects)} by {' '.join(names[first_group:])}")
    return found


@pytest.mark.parametrize(
    ("right", "meant"),
    [
        ("(1|g)", ["1 by g"]),
        ("(1 | id)", ["1 by id"]),
        ("(1 | factor(id))", ["1 by id"]),
        ("(a | g)", ["1 a by g"]),
        ("(1 + a + b | g)", ["1 a b by g"]),
        ("(0 + a | g)", ["a by g"]),
        ("(a - 1 | g)", ["a by g"]),
        ("(-1 + a | g)", ["a by g"]),
        ("(1 + a + b || g)", ["1 by g", "a by g", "b by g"]),
        ("(0 + a || g)", ["a by g"]),
        ("(h | id)", ["1 h by id"]),
        ("(1 | g:h)", ["1 by g h"]),
        ("(1 | g/h/id)", ["1 by g", "1 by g h", "1 by g h id"]),
        ("(a | g/h)", ["1 a by g", "1 a by g h"]),
        ("(1 | g) + (1 | h)", ["1 by g", "1 by h"]),
        ("a*b + (1 | g)", ["1 by g"]),
        ("(1 | g) + (1|g) + s(g, bs='re')", ["1 by g"]),
        ("(1 | g) + (1 | h) - (1 | g)", ["1 by h"]),
        ("s(id, bs='re')", ["1 by id"]),
        ("s(g, h, bs='re')", ["1 by g h"]),
        ("s(g:h, bs='re')", ["1 by g h"]),
        ("s(a, g, bs='re')", ["a by g"]),
        ("s(g, a, bs='re')", ["a by g"]),
        ("s(g, by=a, bs='re')", ["a by g"]),
        ("s(id, a, bs='re')", ["a by id"]),
        ("t + s(id, t, bs='re')", ["t by id"]),
        ("s(id, bs='re') + s(id, t, bs='re')", ["1 by id", "t by id"]),
        ("s(a, g, bs='fs')", ["curve 1 a by g"]),
        ("s(g, a, bs='fs', k=5, m=1)", ["curve 1 a by g"]),
        ("s(t) + s(id, t, bs='fs')", ["curve 1 t by id"]),
    ],
)
def test_every_spelling_means_what_it_does_in_r(data, right, meant):
    assert random_terms(right, data) == meant


def test_the_dot_leaves_out_groups_and_times_but_not_slopes(data):
    data = data[["y", "a", "t", "id"]]
    assert labels("y ~ s(.) + (a | id)", data) == ["s(a)", "s(t)", "(a | id)"]
    assert labels("y ~ . + s(id, bs='re')", data) == ["a", "t", "s(id)"]
    assert labels("y ~ s(.) + ar1(t, by=id)", data) == ["s(a)"]
    assert labels("y ~ s(.) + t + ar1(t, by=id)", data) == ["s(a)", "t"]


@pytest.mark.parametrize(
    ("term", "names"),
    [("ar1(t)", ["t"]), ("ar1(t, id)", ["t", "id"]), ("ar1(by=g:h, time=t)", ["t", "g", "h"])],
)
def test_a_series_has_its_time_and_then_its_groups(data, term, names):
    spec = reload(run(f"y ~ a + {term}", data)[0])
    assert [spec.variables[k].name for k in spec.series] == names


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("(0 | g)", "gives its levels no effect"),
        ("( | g)", "gives its levels no effect"),
        ("(1 | )", "the groups are g, g:h"),
        ("(1 | g * h)", "For crossed groups"),
        ("(a - b | g)", "a sum of columns"),
        ("(a > 0 | b > 0)", "logical 'or' goes in I"),
        ("(g | g)", "a variable twice"),
        ("s(a, g, bs='re', k=4)", "no other option"),
        ("s(a, b, g, bs='fs')", "a number, a factor and k="),
        ("s(a, g, bs='fs', k=50)", "df .which is k - 1"),
        ("s(a, b, g, bs='re')", "one number beside its groups"),
        ("s(g, h, bs='fs')", "one number beside its groups"),
        ("s(a, g, bs='sz')", r"write s\(x, g, bs='fs'\)"),
        ("a + ar1()", r"ar1\(time, by=g\)"),
        ("a + ar1(t | g)", r"ar1\(time, by=g\)"),
        ("ar1(t) + ar1(a)", "is a second"),
        ("a:ar1(t)", "a term of its own"),
        ("a + corAR1(t)", r"Write ar1\(time, by=g\)"),
    ],
)
def test_refusals(data, right, message):
    with pytest.raises(SpamError, match=message):
        run(f"y ~ {right}", data)
