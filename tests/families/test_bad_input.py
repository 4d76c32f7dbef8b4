import json

import numpy as np
import pytest

from pyspam import SpamError, SpamWarning, load, spam
from pyspam.families import NegativeBinomial, Tweedie
from tests.families.helpers import responses

FRAME = responses(100)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("claim ~ x0", {"family": "gamma"}, "claim holds 0.*family='tweedie'"),
        ("x1 ~ x0", {"family": "tweedie"}, "x1 cannot be negative"),
        ("x1 ~ x0", {"family": "negbin"}, "x1 cannot be negative"),
        ("count ~ x0", {"family": "negbin", "sigma2": 2}, "Leave it out for negbin"),
        ("count ~ x0", {"family": Tweedie}, r"Write Tweedie\(\)"),
        ("count ~ x0", {"family": "poisson", "link": "probit"}, "Choose from 'log', 'identity'"),
        ("I(-amount) ~ x0", {"link": "log"}, "mean response, -.* under link='log'"),
        ("label ~ x0", {"family": "binomial"}, "family='multinomial'"),
        ("Surv(x1, event) ~ x0", {"family": "cox"}, "x1 cannot be negative"),
        ("Surv(time, 0 * event) ~ x0", {"family": "cox"}, "has no events"),
        ("Surv(time, event + 1) ~ x0", {"family": "cox"}, r"== 2\)"),
        ("Surv(time, label) ~ x0", {"family": "cox"}, "label == 'c'"),
        ("Surv(w, time, event) ~ x0", {"family": "cox"}, "w must be less than time"),
        ("Surv(time, event) ~ x0", {}, "needs family='cox'"),
        ("Surv(time, event) ~ x0", {"family": "cox", "link": "log"}, "no choice of link"),
        ("Surv(time, event) ~ x0:strata(label)", {"family": "cox"}, "crosses strata"),
        ("time ~ x0", {"family": "cox"}, r"as in Surv\(time, event\)"),
        ("time ~ x0 + strata(label)", {}, r"Write C\(label\)"),
        ("time ~ x0", {"family": "multinomial"}, "Each class of time needs two rows"),
        ("amount ~ x0", {"family": "multinomial"}, "amount has 100 classes"),
        ("I(w > 0) ~ x0", {"family": "multinomial"}, "two classes or more"),
        ("label ~ x0 + offset(w)", {"family": "multinomial"}, "takes no offset"),
    ],
)
def test_the_error_names_the_cause(formula, options, message):
    with pytest.raises(SpamError, match=message):
        spam(formula, FRAME, **options)


@pytest.mark.parametrize(
    ("kind", "value"),
    [(NegativeBinomial, 0), (NegativeBinomial, "2"), (Tweedie, 2), (Tweedie, None)],
)
def test_a_bad_parameter_is_refused_at_once(kind, value):
    with pytest.raises(SpamError, match=r"(theta|power) must"):
        kind(value)


def test_survival_refuses_other_families_and_bad_times():
    with pytest.raises(SpamError, match="needs family='cox'"):
        spam("time ~ x0", FRAME).survival(FRAME)
    fit = spam("Surv(time, event) ~ x2", FRAME, family="cox")
    for times in (-1, "soon", [[1, 2]], [1, np.nan]):
        with pytest.raises(SpamError, match="times must be"):
            fit.survival(FRAME, times)


def test_a_link_that_leaves_its_range_gives_a_finite_fit_and_a_warning():
    frame = FRAME.assign(y=np.round(5 * np.maximum(FRAME.x0, 0) ** 2))
    with pytest.warns(SpamWarning, match="on the edge of its range"):
        fit = spam("y ~ x0", frame, family="poisson", link="identity", n_lam=6)
    assert np.isfinite(fit.path["deviance"]).all()
    assert fit.predict().min() > -1e-8
    with pytest.warns(SpamWarning, match="1 of 1 predicted means are impossible"):
        fit.predict({"x0": [-10.0]})


@pytest.mark.parametrize(
    "damage",
    [
        {"link": "probit"},
        {"parameters": {"type": "map", "items": []}},
        {"parameters": {"type": "map", "items": [["power", 3]]}},
    ],
)
def test_a_damaged_family_is_not_loaded(damage, tmp_path):
    file = tmp_path / "fit.json"
    spam("claim ~ x2", FRAME, family="tweedie").save(file)
    document = json.loads(file.read_text("utf-8"))
    document["settings"]["family"] |= damage
    file.write_text(json.dumps(document), "utf-8")
    with pytest.raises(SpamError, match=r"damaged \(settings.family"):
        load(file)
