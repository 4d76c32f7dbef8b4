from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyspam import SpamError, load, spam
from tests.direct import simulate

DATA = simulate(400, 4)


@pytest.mark.parametrize(
    ("short", "spelt"),
    [
        ("te(x0, x1)", "s(x0) + s(x1) + ti(x0, x1)"),
        ("s(x0, x1)", "s(x0) + s(x1) + ti(x0, x1)"),
        ("s(x0, abs(x1), k=10)", "s(x0, k=4) + s(abs(x1), k=4) + ti(x0, abs(x1), k=4)"),
        ("te(x0, x1) + s(x0, df=8)", "s(x0, df=8) + s(x1) + ti(x0, x1)"),
        ("s(x1, df=8) + te(x0, x1)", "s(x1, df=8) + s(x0) + ti(x0, x1)"),
        ("te(x0, x1) - s(x0)", "s(x1) + ti(x0, x1)"),
        ("te(x0, x1) + te(x0, x2)", "s(x0) + s(x1) + ti(x0, x1) + s(x2) + ti(x0, x2)"),
        ("te(x0, x1, df=2) + s(.)", "s(x0, 2) + s(x1, 2) + ti(x0, x1, df=2) + s(x2) + s(x3)"),
        (
            "te(x0, x1, bs=('cc', 'cr'), knots=(None, [-1, 1]))",
            "s(x0, bs='cc') + s(x1, knots=[-1, 1]) + ti(x0, x1, bs=('cc', 'cr'), "
            "knots=(None, (-1, 1)))",
        ),
        (
            "s(x0, x1, x2, k=27)",
            "s(x0, 2) + s(x1, 2) + s(x2, 2) + ti(x0, x1, df=2) + ti(x0, x2, df=2) + "
            "ti(x1, x2, df=2) + ti(x0, x1, x2, df=2)",
        ),
    ],
)
def test_a_surface_is_its_main_effects_and_interactions(short, spelt, tmp_path):
    spam(f"y ~ {short}", DATA, lam=0).save(tmp_path / "fit.json")
    found = load(tmp_path / "fit.json")
    expected = spam(f"y ~ {spelt}", DATA, lam=0)
    assert found.selected == expected.selected
    assert_allclose(found.predict(DATA), expected.fittedvalues, atol=1e-9)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("te(x0)", "2 to 4 different variables"),
        ("s(x0, x0)", "2 to 4 different variables"),
        ("te(x0, x1, by=x2)", "no by="),
        ("te(x0, x1, k=(3, 4, 5))", "one for each of 2"),
        ("te(x0, x1):x2", "crosses a smooth"),
        ("log(te(x0, x1))", "a term of its own"),
    ],
)
def test_refusals(right, message):
    with pytest.raises(SpamError, match=message):
        spam(f"y ~ {right}", DATA)


def test_a_column_that_is_also_a_number_of_the_caller_has_two_readings():
    fit = partial(spam, data=DATA, lam=0, context={"x1": 3})
    with pytest.raises(SpamError, match=r"write te\(x0, x1\).*write s\(x0, df=x1\)"):
        fit("y ~ s(x0, x1)")
    surface = ["s(x0)", "s(x1)", "ti(x0, x1)"]
    assert fit("y ~ te(x0, x1)").selected == surface
    assert fit("y ~ s(x0, df=x1)").terms["df"].to_dict() == {"s(x0)": 3}
    assert fit("y ~ s(x0, x1)", context={"x1": DATA.x2}).selected == surface


def test_a_function_of_the_user_keeps_the_name_te():
    assert spam("y ~ te(x1)", DATA, context={"te": np.square}).selected == ["te(x1)"]


@pytest.mark.parametrize("smoother", ["cr", "cc", "bs", "cos"])
def test_five_hundred_df_follow_a_long_series(smoother):
    rng = np.random.default_rng(0)
    time = np.arange(3001.0)
    season = np.cos(2 * np.pi * time / 30)
    temperature = season + rng.normal(size=len(time))
    data = {"time": time, "temperature": temperature}
    data["y"] = 0.3 * temperature - 2 * season + 0.3 * rng.normal(size=len(time))
    fit = spam(f"y ~ temperature + s(time, bs='{smoother}', df=500)", data, lam=0)
    assert fit.df == 502
    assert fit.params["temperature"] == pytest.approx(0.3, abs=0.02)
