import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from pyspam import SpamError, spam
from pyspam.families import Tweedie
from pyspam.sklearn import SpamClassifier, SpamRegressor
from tests.direct import simulate
from tests.families.helpers import responses


@pytest.mark.filterwarnings("ignore:The classes are separated")
@parametrize_with_checks([SpamRegressor(), SpamClassifier()])
def test_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("formula", ["s(x0, 4) + x1 + g", "y ~ s(x0, 4) + x1 + g"])
def test_the_estimators_are_the_same_fit(formula):
    data = simulate(family="binomial").assign(g=["a", "b"] * 100, w=np.linspace(1, 2, 200))
    x, options = data.drop(columns=["y", "w"]), {"weights": "w", "select": "bic"}
    regressor = SpamRegressor(formula, select="bic").fit(x, data.y, weights=data.w)
    assert_allclose(regressor.predict(x), spam("y ~ s(x0, 4) + x1 + g", data, **options).predict())
    labels = np.array(["no", "yes"])[data.y.astype(int)]
    classifier = SpamClassifier(formula, select="bic").fit(x, labels, weights=data.w)
    expected = spam("y ~ s(x0, 4) + x1 + g", data, family="binomial", **options).predict()
    assert_allclose(classifier.predict_proba(x)[:, 1], expected)
    assert list(classifier.predict(x) == "yes") == list(expected > 0.5)


def test_the_classifier_of_several_classes_is_the_multinomial_fit():
    data = responses()
    x = data.filter(like="x")
    classifier = SpamClassifier().fit(x, data.label)
    fit = spam("label ~ s(.)", x.assign(label=data.label), family="multinomial")
    assert_allclose(classifier.predict_proba(x), fit.predict())
    assert list(classifier.predict(x)) == list(fit.predict(type="class"))


def test_the_regressor_takes_a_family_object_and_a_link():
    data = responses()
    options = {"family": Tweedie(power=1.2), "link": "inverse"}
    regressor = clone(SpamRegressor("x2", **options)).fit(data[["x2"]], data.claim)
    assert_allclose(regressor.predict(data[["x2"]]), spam("claim ~ x2", data, **options).predict())


def test_a_column_may_be_called_y_and_a_transformed_response_is_refused():
    data = simulate().rename(columns={"y": "target", "x0": "y"})
    x = data.drop(columns="target")
    assert "s(y)" in SpamRegressor().fit(x, data.target).results_.selected
    with pytest.raises(SpamError, match="Transform it"):
        SpamRegressor("log(target) ~ s(.)").fit(x, data.target)


def test_pipelines_searches_and_feature_selection():
    data = simulate(300)
    x, y = data.drop(columns="y"), data.y
    pipeline = make_pipeline(StandardScaler(), SpamRegressor())
    search = GridSearchCV(pipeline, {"spamregressor__formula": [".", "s(.)"]}, cv=2, n_jobs=2)
    assert search.fit(x, y).best_params_ == {"spamregressor__formula": "s(.)"}
    selector = SelectFromModel(SpamRegressor(relax=True, select="ebic"), threshold=1e-12)
    make_pipeline(selector, LinearRegression()).fit(x, y)
    assert list(selector.get_feature_names_out()) == ["x0", "x1", "x2"]


def test_what_would_be_silently_misread_is_refused():
    data = simulate().set_axis(range(500, 700))
    x, weights = data.drop(columns="y"), data.x0.abs()
    for estimator, arguments, message in [
        (SpamRegressor("y ~ s(.)"), {"X": data}, "the formula's response"),
        (SpamRegressor("y**2 ~ s(.)"), {"X": x}, "Transform it"),
        (SpamRegressor(), {"X": x, "weights": weights[::-1]}, "index of weights"),
    ]:
        with pytest.raises(SpamError, match=message):
            estimator.fit(y=data.y, **arguments)
    assert "cv" in SpamRegressor(folds=x.x1 > 0).fit(x, data.y, weights=weights).results_.path
