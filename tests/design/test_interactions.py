"""R's values come from tests/reference/refit.R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyspam import SpamError, spam
from tests import direct
from tests.direct import curves, simulate


def test_products_have_the_coefficients_of_lm(boston):
    fit = spam("medv ~ rm * C(chas) + lstat:dis", boston, lam=0)
    expected = [-26.78344284709, 8.23923895695, 8.57962571742, -0.74488244193, -0.06710728007]
    assert_allclose(fit.params, expected)
    assert list(fit.params.index[-2:]) == ["rm:C(chas)[1]", "lstat:dis"]


@pytest.mark.parametrize(
    ("formula", "deviance"),
    [
        ("C(chas):C(rad)", 30025.24666),
        ("s(rm, 3) + s(lstat, 4) + ti(rm, lstat, df=(3, 4))", 8404.835996),
        ("C(chas) + s(rm, 3, by=C(chas))", 17726.21034),
        ("s(rm, 3, by=lstat)", 13055.48344),
    ],
)
def test_unpenalised_interactions_equal_lm(boston, formula, deviance):
    assert spam(f"medv ~ {formula}", boston, lam=0).deviance == pytest.approx(deviance)


def test_a_tensor_is_one_group_of_centred_products():
    data = simulate(300, 4).assign(y=lambda d: d.y + d.x0 * d.x3)
    a, b = (direct.natural_basis(data[name], 3) for name in ("x0", "x3"))
    tensor = np.einsum("ia,ib->iab", a - a.mean(axis=0), b - b.mean(axis=0)).reshape(300, 9)
    matrices = [direct.projection(basis) for basis in (a, b, tensor, data.x1 * data.x2)]
    fit = spam("y ~ s(x0, 3) + s(x3, 3) + ti(x0, x3, df=3) + x1:x2", data, lam=0.05)
    assert_allclose(curves(fit, data), direct.backfit(matrices, data.y.to_numpy(), 0.05), atol=1e-5)
    far, edge = (fit.predict(data[:5].assign(x3=x3)) for x3 in (1e6, data.x3.max()))
    assert_allclose(far, edge)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ti(x0, x1, df=40)", "1,600 columns"),
        ("ti(x0, x1, df=(3, 3, 3))", "one for each of 2"),
        ("ti(x0, x1, df='auto')", "does not take df='auto'"),
        ("s(x0, by=x1, bs='ps')", "not 'ps'"),
        ("s(x0, df='auto', bs='ll')", "'auto' with the default"),
    ],
)
def test_what_an_interaction_cannot_do_is_refused(term, message):
    with pytest.raises(SpamError, match=message):
        spam(f"y ~ {term}", simulate())
