import copy
import datetime
import json
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pyspam._formula import Spec
from tests.formula.helpers import run


def reload(spec, **context):
    return Spec.from_dict(json.loads(json.dumps(spec.to_dict(), allow_nan=False)), context)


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
