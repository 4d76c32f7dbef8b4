"""Levels that are one word, spelled in two ways."""

import pandas as pd
import pytest

from pyspam import SpamError
from tests.formula.helpers import run


@pytest.mark.parametrize("dtype", [object, "string[pyarrow]", "category"])
@pytest.mark.parametrize(
    ("first", "second", "difference"),
    [
        ("caf\xe9", "cafe\u0301", "Unicode form"),
        ("A1", "\uff211", "Unicode form"),
        ("north", "\ufeffnor\u200bth", "invisible characters"),
        ("Acme Inc", "Acme Inc.", "a trailing full stop"),
        ("New York", "New\xa0York", "case or spaces"),
        ("caf\xe9", "Cafe\u0301.", "Unicode form or case or spaces or a trailing full stop"),
    ],
)
def test_the_note_names_the_difference_and_its_cure_works(data, first, second, difference, dtype):
    data["g"] = pd.Series([first, second, "other"] * 10, dtype=dtype)
    (note,) = run("y ~ g", data)[1].notes
    assert note.startswith(f"Levels differ only by {difference} in g (")
    cure = note.partition("merge them with ")[2].removesuffix(".")
    assert eval(f"data.g{cure}").nunique() == 2


@pytest.mark.parametrize(
    ("formula", "family"), [("g ~ a", "multinomial"), ("Surv(t, a > 0) ~ b + strata(g)", "cox")]
)
def test_classes_and_strata_are_checked_too(data, formula, family):
    (note,) = run(formula, data.assign(g=["no", "no.", "yes"] * 10), family=family)[1].notes
    assert "'no' and 'no.'" in note


def test_words_that_really_differ_get_no_note(data):
    assert not run("y ~ g", data.assign(g=["pe\xf1a", "pena", "a.b", "ab", "A+", "A"] * 5))[1].notes


def test_an_unseen_level_is_shown_beside_its_twin(data):
    spec, _ = run("y ~ g", data.assign(g=["caf\xe9", "bar"] * 15))
    with pytest.raises(SpamError, match=r"They had 'caf\\xe9', and this is 'cafe\\u0301'"):
        spec.encode(data.assign(g="cafe\u0301"), [0])
