"""Values from R 4.2 on data/boston.csv, read as `b`."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyspam
from pyspam import load, spam
from pyspam._model.families import FAMILIES, Family
from pyspam._model.links import Link, Log


# The offset is arbitrary, and does fit worse than a constant.
@pytest.mark.filterwarnings(r"ignore:offset\(log\(dis\)\) seems to be on the wrong scale")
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


@dataclass(frozen=True)
class Gamma(Family):
    """A family as a contributor would add it. Its link is not the canonical one."""

    link: Link = field(default_factory=Log)

    name = "a gamma"
    mean_bounds = (0.0, np.inf)
    has_dispersion = True

    def variance(self, mean):
        return mean * mean

    def unit_loss(self, y, eta):
        return 2 * (eta + y * np.exp(-eta))

    def unit_saturated(self, y):
        return -2 * (np.log(y) + 1)

    def likelihood_constant(self, sample):
        return float(np.sum(np.log(sample.y**2 / sample.weights)))


def test_a_new_family_needs_only_its_class_and_a_row_of_the_table(monkeypatch, boston, tmp_path):
    """R: summary(glm(medv ~ rm + lstat + offset(nox), Gamma("log"), epsilon = 1e-14))."""
    monkeypatch.setitem(FAMILIES, "a gamma", Gamma())
    fit = spam("medv ~ rm + lstat + offset(nox)", boston, family="a gamma", select="cv").refit()
    assert_allclose(fit.params, [2.2793242, 0.12602592, -0.04408916], rtol=1e-5)
    assert_allclose(fit.bse, [0.15455233, 0.021650459, 0.0021302132], rtol=1e-5)
    assert_allclose(
        [fit.deviance, fit.null_deviance, fit.sigma2],
        [34.074347, 107.57177, 0.072831288],
        rtol=1e-5,
    )
    fit.save(tmp_path / "fit.json")
    assert str(load(tmp_path / "fit.json").summary()) == str(fit.summary())


def test_no_module_asks_for_a_family_by_name():
    source = "\n".join(path.read_text("utf-8") for path in Path(pyspam.__path__[0]).rglob("*.py"))
    assert not re.findall(rf"""(?:==|!=| in) [(\[]?["'](?:{"|".join(FAMILIES)})["']""", source)
