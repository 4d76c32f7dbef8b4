"""Values from R 4.2 on data/boston.csv, read as `b`."""

import pytest
from numpy.testing import assert_allclose

from pyspam import spam


@pytest.mark.parametrize(
    ("formula", "options", "coefficients", "deviance", "minus_2_log_likelihood"),
    [
        # lm(medv ~ rm + factor(chas), b, weights = dis)
        (
            "medv ~ rm + C(chas)",
            {"weights": "dis"},
            [-40.8578435, 10.1347944, 2.91048753],
            48363.5771,
            3142.164,
        ),
        # glm(rad ~ rm + factor(chas) + offset(log(dis)), poisson, b)
        (
            "rad ~ rm + C(chas) + offset(log(dis))",
            {"family": "poisson"},
            [4.48451417, -0.572329403, 0.306905012],
            7001.94315,
            8895.22037,
        ),
        # glm(cbind(rad, 25 - rad) ~ rm + factor(chas) + offset(log(dis)), binomial, b)
        (
            "cbind(rad, 25 - rad) ~ rm + C(chas) + offset(log(dis))",
            {"family": "binomial"},
            [2.89071021, -0.736807098, 0.302852552],
            10092.9713,
            11507.945,
        ),
    ],
)
def test_unpenalised_fits_equal_r(
    boston, formula, options, coefficients, deviance, minus_2_log_likelihood
):
    fit = spam(formula, boston, lam=0, **options)
    assert_allclose(fit.params, coefficients, rtol=1e-6)
    assert fit.deviance == pytest.approx(deviance, rel=1e-7)
    assert fit.aic == pytest.approx(minus_2_log_likelihood + 6, rel=1e-6)


def test_poisson_lasso_equals_glmnet(boston):
    # glmnet(x, b$rad, "poisson", offset = log(b$dis), lambda = 1.5, thresh = 1e-16)
    fit = spam("rad ~ rm + age + b + offset(log(dis))", boston, family="poisson", lam=1.5)
    assert fit.selected == ["age", "b"]
    assert_allclose(fit.params, [0.1794068146, 0.0231425759, -0.0022592685], rtol=1e-4)
