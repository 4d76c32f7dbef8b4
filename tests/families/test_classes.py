import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyspam import SpamError, SpamWarning, spam
from pyspam._common.threads import Threads
from pyspam._fit.in_memory import learn_likelihood
from pyspam._fit.path import PathBuilder
from pyspam._fit.selection.leave_one_out import leave_one_out_loss
from tests.families.helpers import responses

FORMULA = "label ~ s(x0, df=3) + x2 + g"


@pytest.fixture
def frame():
    return responses().assign(g=["p", "q", "r"] * 100)


def test_two_classes_are_the_binomial_fit(frame):
    """A term's two curves are ±f/2, so its norm is ‖f‖/√2."""
    two = frame[frame.label != "b"]
    fit = spam(FORMULA, two, family="multinomial", lam=0.03 * 2**0.5)
    binomial = spam(FORMULA, two, family="binomial", lam=0.03)
    assert_allclose(fit.predict()["c"], binomial.predict(), atol=1e-5)
    intervals = fit.refit().predict(interval="confidence")["c"]
    assert_allclose(intervals, binomial.refit().predict(interval="confidence"), atol=1e-6)


def test_predictions_keep_the_order_of_the_levels_and_agree_with_each_other(frame):
    order = ["c", "a", "b"]
    frame["label"] = pd.Categorical(frame.label, order)
    fit = spam(FORMULA, frame, family="multinomial", lam=0.01)
    new = frame.assign(x2=frame.x2.mask(frame.index == 0))
    probabilities = fit.predict(new)
    assert list(probabilities) == order
    assert probabilities.iloc[0].isna().all()
    assert fit.predict(new, "class").isna().tolist()[:2] == [True, False]
    assert list(fit.predict(type="class")) == list(fit.predict().idxmax(axis=1))
    terms = fit.predict(type="terms")
    total = sum(terms[label] for label in fit.selected) + fit.intercept
    assert_allclose(total, fit.predict(type="link"), atol=1e-12)
    assert_allclose(fit.resid + fit.fittedvalues, pd.get_dummies(frame.label), atol=1e-12)
    assert list(fit.params.unstack().index.sort_values()) == ["a", "b"]


def test_cp_keeps_strong_terms_of_many_classes():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 10))
    frame = pd.DataFrame(x).add_prefix("x").assign(y=(2 * x + rng.gumbel(size=x.shape)).argmax(1))
    fit = spam("y ~ s(.)", frame, family="multinomial", n_lam=8, lam_min_ratio=0.2)
    assert len(fit.selected) == 10


def test_the_estimate_of_leave_one_out_loss_is_near_the_exact_one():
    frame = responses(60)
    options = {"family": "multinomial", "lam": 0.05}
    fit = spam("label ~ x0 + x1 + x2", frame, folds=60, **options)
    fitted = fit._fitted
    terms = fitted.spec.terms
    data = learn_likelihood(terms, fitted.rows.sample, fitted.settings.family, Threads())
    builder = PathBuilder(data, terms, fitted.settings)
    builder.add_step(0.05)
    optimism = fit.path["cv"][0] - fit.deviance / 60
    assert leave_one_out_loss(builder, 0) - fit.deviance / 60 == pytest.approx(optimism, rel=0.15)


def test_plots_show_each_class(frame):
    fit = spam(f"{FORMULA} + ti(x1, x3, df=2)", frame, family="multinomial", lam=0).refit()
    (panel,) = fit.plot("x2", rug=False).axes
    assert [text.get_text() for text in panel.get_legend().get_texts()] == ["a", "b", "c"]
    ends = fit.predict(frame.loc[[frame.x2.idxmax()]], "terms")["x2"].iloc[0]
    assert_allclose([line.get_ydata()[-1] for line in panel.lines], ends)
    titles = [ax.get_title() for ax in fit.plot().axes if ax.get_title()]
    assert titles == ["ti(x1, x3), a", "ti(x1, x3), b", "ti(x1, x3), c"]
    with pytest.raises(SpamError, match="residuals=True is not supported for family='multinomial'"):
        fit.plot(residuals=True)


def test_a_level_without_one_class_is_warned_of(frame):
    frame = frame[(frame.g != "q") | (frame.label != "b")]
    with pytest.warns(SpamWarning, match=r"No 'b' in g\[q\]"):
        spam(FORMULA, frame, family="multinomial", lam=0)
