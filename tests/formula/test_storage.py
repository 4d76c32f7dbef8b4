import copy
import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pyspam._formula import Spec
from tests.formula.helpers import reload, run


def test_every_kind_of_term_round_trips(data):
    data["when"] = pd.date_range("2020-03-20", periods=30, tz="Europe/Paris")
    data.loc[0, "g"] = None
    formula = (
        "I(y > 0) ~ s(., df=3) + ti(a, b, df=(2, 3)) + s(a, by=g) + g:b + offset(scale(log(t)))"
        " + I(when - when.min()) + t.isin([1, 2])"
    )
    spec, rows = run(formula, data, family="binomial", na_action="indicator")
    loaded = reload(spec)
    assert loaded == spec
    assert loaded.terms[0].options is loaded.terms[1].options
    for name, values in vars(loaded.other_rows(data, None, None, "").sample).items():
        assert_array_equal(values, getattr(rows.sample, name))


@pytest.mark.parametrize(
    "levels",
    [
        [1, "1"],
        [0.5, np.inf],
        [(1, "a"), (2, "b")],
        [b"a", b"b"],
        [Decimal("0.1"), Decimal("0.2")],
        [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)],
        [datetime.time(1), datetime.time(2)],
        pd.date_range("2020", periods=2, tz="Europe/Paris"),
        pd.timedelta_range("1h", periods=2),
        pd.period_range("2020-01", periods=2, freq="M"),
        pd.cut([1, 9], [0, 5, 10]),
    ],
)
def test_levels_round_trip(levels):
    frame = pd.DataFrame({"y": [0, 1], "g": levels})
    spec, _ = run("y ~ C(g)", frame)
    assert reload(spec).variables == spec.variables
    assert_array_equal(reload(spec).encode(frame, [0]), [[0, 1]])


def test_only_the_names_used_are_kept():
    spec, _ = run("y ~ I(c * np.log(t))", c=2, np=np, unused=(k for k in "ab"))
    assert pickle.loads(pickle.dumps(spec)) == spec


def test_local_functions_are_copied_and_pickled(data):
    pytest.importorskip("cloudpickle")
    spec, rows = run("y ~ s(f(a), bs=f)", data, f=lambda x: np.exp(x))
    for other in (copy.deepcopy(spec), pickle.loads(pickle.dumps(spec))):
        assert_array_equal(other.encode(data, [0]), rows.sample.x)
        assert other.to_dict() == spec.to_dict()


def test_a_saved_add_still_joins_truth_values_with_or():
    flags = pd.DataFrame({"a": [1, 1, 0], "b": [1, 0, 0], "y": 0.0})
    record = run("y ~ I(a + b)", flags)[0].to_dict()
    columns = [["column", name, [], []] for name in "ab"]
    record["variables"][0]["expression"] = ["safe", "Add", columns, []]
    assert_array_equal(Spec.from_dict(record, {}).encode(flags.astype(bool), [0]), [[1, 1, 0]])


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("formula",), 3),
        (("na_action",), "keep"),
        (("family",), []),
        (("response",), []),
        (("options", 0, "df"), 0),
        (("options", 0, "df"), 10**9),
        (("options", 0, "bs"), "tp"),
        (("options", 2, "contrasts"), ["tuple", True]),
        (("options", 3, "df"), ["tuple", 400, 400]),
        (("terms", 0, 1), "factor"),
        (("terms", 0, 2), [0, 0]),
        (("terms", 0, 2), [1]),
        (("terms", 0, 3), -1),
        (("terms", 1, 0), "s(a)"),
        (("variables", 0, "measure"), ["date", "Nowhere"]),
        (("variables", 1, "levels"), ["p", "p"]),
        (("variables", 1, "levels"), [["array", "x", "U999999999"]]),
        (("variables", 2, "expression", 1), "eval"),
        (("variables", 2, "expression", 2), []),
    ],
    ids=str,
)
def test_a_damaged_record_is_refused(path, value):
    record = run("y ~ s(a, df=3) + g + g:log(t) + ti(a, b, df=2)")[0].to_dict()
    part = record
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    with pytest.raises(ValueError, match=r"not allowed|malformed"):
        Spec.from_dict(record, {})
