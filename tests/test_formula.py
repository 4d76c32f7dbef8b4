import numpy as np
import pytest

from pyspam import SpamError, spam
from tests.direct import simulate


@pytest.fixture
def data():
    frame = simulate(90, 3)
    return frame.assign(g=list("abc") * 30, t=np.arange(1, 91), hit=frame.y > 0)


def labels(formula, data):
    return list(spam(formula, data, lam=0.1).terms.index)


def test_labels_and_the_dot(data):
    assert labels("y ~ s(.)", data) == ["s(x0)", "s(x1)", "s(x2)", "g", "s(t)", "hit"]
    formula = "y ~ x1 + s(., df=3) - s(x0) - hit + C(g) + offset(log(t))"
    assert labels(formula, data) == ["x1", "s(x2)", "C(g)"]
    formula = "y ~ 1 + (x0 + I(x0**2)) + s(np.log(t), k=4) + x0"
    assert labels(formula, data) == ["x0", "I(x0**2)", "s(np.log(t))"]
    assert spam("y ~ 1", data).intercept == pytest.approx(data.y.mean())


@pytest.mark.parametrize("name", sorted(spam.__kwdefaults__.keys() - {"weights"}))
def test_a_bad_option_is_named(data, name, value):
    with pytest.raises(SpamError, match=name):
        spam("y ~ x0", data, **{name: value})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d[:0], "empty"),
        (lambda d: d.to_numpy(), "must be a pandas DataFrame"),
        (lambda d: d.assign(x1=-np.inf), "x1 is infinite"),
        (lambda d: d.assign(y=np.inf), "y is infinite"),
        (lambda d: d.assign(x1=np.nan), r"Only 0 of 90 rows.*x1 \(90\)"),
        (lambda d: d.rename(columns={"x1": "x0"}), "several columns named 'x0'"),
        (lambda d: d.assign(x1=[f"{k},5" for k in d.t]), "x1 looks like numbers read as text"),
        (lambda d: d.assign(x1=[f"id{k}" for k in d.t]), "x1 has 90 levels"),
    ],
)
def test_a_bad_frame_names_its_cause(data, change, message):
    with pytest.raises(SpamError, match=message):
        spam("y ~ s(.)", change(data))
